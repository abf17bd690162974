"""`osmc profile`: what the data say of one parameter, whatever the others are."""

from functools import partial
from typing import Annotated

from cyclopts import Parameter, validators

from osmc.cli import console
from osmc.cli.flags import calibration as shared
from osmc.cli.flags.calibration import NO_SEARCH_FLAGS, Dask, Number, Out, SearchFlags
from osmc.cli.flags.files import NO_FLAGS, FileFlags
from osmc.cli.flags.model import NO_MODEL_FLAGS, ModelFlags
from osmc.cli.flags.shapes import CountsFile, TableAsJson

Values = Annotated[int, Parameter(metavar="N", validator=validators.Number(gte=7, lte=10_000))]

_FIGURES = ("estimate", "low", "high", "cutoff", "statistical SE", "Monte Carlo SE")


def profile(
    file: CountsFile,
    /,
    *,
    parameter: Annotated[str, Parameter(metavar="NAME")],
    between: Annotated[str | None, Parameter(metavar="LOW:HIGH", allow_leading_hyphen=True)] = None,
    values: Values = 20,
    starts: Number = 2,
    level: float = 0.95,
    span: Annotated[float, Parameter(metavar="SHARE")] = 0.75,
    out: Out = None,
    as_json: TableAsJson = False,
    dask: Dask = "off",
    search: SearchFlags = NO_SEARCH_FLAGS,
    model: ModelFlags = NO_MODEL_FLAGS,
    flags: FileFlags = NO_FLAGS,
) -> None:
    """Profile the likelihood of one parameter, for an interval that allows for Monte Carlo error.

    Parameters
    ----------
    parameter
        The one to profile.
    between
        Where to profile. By default, coarse profiles first find where the likelihood is high.
    values
        How many values of the parameter to try.
    starts
        Searches at each value.
    level
        Of the confidence interval.
    span
        The share of the values to which each piece of the smooth is fitted.
    """
    import numpy as np

    from osmc.inference.mle.profiles import profile_likelihood
    from osmc.inference.model.rng import derive
    from osmc.surveillance.calibration import outputs

    at = np.linspace(*shared.low_and_high("--between", between), values) if between else None
    settings, options = model.settings(), search.options()
    streams = shared.prepare_streams(file, flags, settings, search, out)
    search_at = partial(profile_likelihood, n_values=values, level=level, span=span)
    rows = []
    with shared.workers(dask, settings) as parallel:
        for stream, own in streams.items():
            history, key = (own.model, own.prior, own.series), derive(settings.seed, stream)
            with shared.searching("Profiling", stream, parallel) as running:
                options |= running
                found = search_at(*history, parameter, at, n_starts=starts, seed=key, **options)
            if as_json:
                console.print_json([outputs.profile_summary(stream, parameter, found)])
            errors = found.cutoff, found.statistical_se, found.monte_carlo_se
            figures = (f"{each:.4g}" for each in (found.estimate, *found.interval, *errors))
            rows.append((stream, parameter, *figures))
            if out:
                outputs.write_profile(out, stream, parameter, found)
    if not as_json:
        console.print_table(("stream", "parameter", *_FIGURES), rows, right=_FIGURES)
    if out:
        console.note(f"The tables and the plots are in {out}")
