"""`osmc estimate`: the parameters of greatest likelihood, by iterated filtering."""

from dataclasses import replace
from typing import Annotated

from cyclopts import Parameter, validators

from osmc.cli import console
from osmc.cli.flags import calibration as shared
from osmc.cli.flags.calibration import NO_SEARCH_FLAGS, Dask, Number, Out, SearchFlags
from osmc.cli.flags.files import NO_FLAGS, FileFlags
from osmc.cli.flags.model import NO_MODEL_FLAGS, ModelFlags
from osmc.cli.flags.shapes import CountsFile, TableAsJson

Spread = Annotated[float, Parameter(metavar="SHARE", validator=validators.Number(gt=0, lte=10))]


def estimate(
    file: CountsFile,
    /,
    *,
    starts: Number = 6,
    spread: Spread = 0.5,
    out: Out = None,
    as_json: TableAsJson = False,
    dask: Dask = "off",
    search: SearchFlags = NO_SEARCH_FLAGS,
    model: ModelFlags = NO_MODEL_FLAGS,
    flags: FileFlags = NO_FLAGS,
) -> None:
    """Estimate each stream's parameters from its history, by iterated filtering.

    Parameters
    ----------
    starts
        Independent searches, from points spread over the ranges.
    spread
        How wide the starting file is around the estimate, as a share of the prior's width.
    """
    from osmc.inference.mle.iterated import iterated_filter
    from osmc.inference.model.rng import derive
    from osmc.surveillance.calibration import outputs
    from osmc.surveillance.calibration.starting import write_starts
    from osmc.surveillance.calibration.streams import replicate

    settings, options = model.settings(), search.options()
    streams = shared.prepare_streams(file, flags, settings, search, out)
    results, rows = {}, []
    with shared.workers(dask, settings) as parallel:
        for stream, own in streams.items():
            key = derive(settings.seed, stream)
            with shared.searching("Estimating", stream, parallel) as running:
                options |= running
                found = iterated_filter(
                    own.model, own.prior, own.series, n_starts=starts, seed=key, **options
                )
                replicates = replicate(own, found.theta, key)
            if as_json:
                console.print_json([outputs.estimate_summary(stream, found, replicates)])
            rows += [(stream, name, f"{value:.5g}") for name, value in found.estimate.items()]
            maximum = f"{found.log_likelihood:.2f} ± {found.log_likelihood_se:.2f}"
            rows.append((stream, "(log-likelihood)", maximum))
            for signal, each in replicates.items():
                rows.append((stream, f"(CRPS of {signal})", f"{each.crps:.4g}"))
            if out:
                outputs.write_estimate(out, stream, found, replicates)
                # The estimate holds only together with the values that --fix gave.
                held = {name: found.fixed[name] for name in search.fixed() if name in found.fixed}
                results[stream] = replace(found, estimate=found.estimate | held)
                dates = {name: streams[name].until for name in results}
                write_starts(out / outputs.START, results, until=dates, spread=spread)
    if not as_json:
        console.print_table(("stream", "parameter", "estimate"), rows, right=("estimate",))
    if out:
        console.note(f"The tables, the plots and {outputs.START} are in {out}")
