"""`osmc score`: forecasts against what happened."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from osmc.cli import console
from osmc.cli.flags.files import NO_FLAGS, FileFlags
from osmc.cli.flags.shapes import File, Folder, Horizons, Name, Names, Streams, TableAsJson
from osmc.schemas.errors import InputError
from osmc.surveillance.evaluation.comparison import ScoreOptions, compare
from osmc.surveillance.evaluation.forecast_files import read_models
from osmc.surveillance.evaluation.hubverse import Forecasts
from osmc.surveillance.evaluation.rounds import read_rounds
from osmc.surveillance.evaluation.score_table import score_table
from osmc.surveillance.evaluation.scoring import Scale
from osmc.surveillance.files.saving import prepare_folder
from osmc.surveillance.files.source import listing


def score(
    forecasts: list[Path],
    truth: Path,
    /,
    *,
    baseline: File = None,
    rounds: File = None,
    exclude: Streams = (),
    horizon: Horizons = (),
    target: Name = None,
    signal: Name = None,
    model_id: Names = (),
    baseline_id: Name = None,
    rolling: Annotated[bool | None, Parameter(negative="--no-rolling")] = None,
    scale: Scale = "natural",
    offset: Annotated[float | None, Parameter(metavar="X")] = None,
    out: Folder = None,
    as_json: TableAsJson = False,
    flags: FileFlags = NO_FLAGS,
) -> None:
    """Score forecasts: WIS, CRPS, coverage and bias, by horizon and stream, against a baseline.

    Parameters
    ----------
    forecasts
        Quantiles in hubverse format, of any number of models: files, or a hub's folders.
    truth
        The counts that came to pass. The flags for reading a file apply to this one.
    baseline
        Another file of forecasts to compare with. [default: the last value]
    rounds
        The rounds of the backtest, so that the last value is the one that it knew.
    exclude
        Leave out this stream, such as a national total. Repeatable.
    horizon
        Score only this horizon. Repeatable. [default: all from 0 up]
    target
        The target to score, if the forecasts have several.
    signal
        The signal that the target counts, if the truth has several.
    model_id
        Score only this model. Repeatable. [default: all]
    baseline_id
        The model to compare with, from the baseline's file or else from the forecasts.
    rolling
        Whether each row of the truth is already the sum of the week that ends on its date.
    scale
        Score the counts themselves, or their logarithms.
    offset
        What is added to each count before its logarithm is taken. [default: 1]
    out
        A folder for each task's scores, and for a page with plots of coverage and calibration.
    """
    if rounds and (baseline or baseline_id):
        raise InputError("--rounds serves only the last-value baseline. Drop it or --baseline.")
    if offset is not None and scale != "log":
        raise InputError("--offset serves only the log scale. Drop it, or pass --scale log.")
    options = ScoreOptions(
        signal=signal,
        horizons=horizon,
        streams=flags.stream,
        exclude=exclude,
        rounds=read_rounds(rounds, console.warn) if rounds else (),
        rolling=rolling,
        scale=scale,
        offset=1.0 if offset is None else offset,
    )
    if out:
        from osmc.surveillance.evaluation import score_files

        prepare_folder(out, score_files.FILES, [*forecasts, truth, baseline, rounds])
    models = read_models(forecasts, console.warn, target, model_id)
    theirs = _baseline(models, [baseline] if baseline else forecasts, baseline, baseline_id)
    found = compare(models, flags.read(truth), options, console.warn, theirs)

    for note in found.notes:
        console.note(note)
    several = len(found.overall) > 1
    shared = "tasks" if several else console.counted(found.overall[0].compared, "task")
    console.note(
        f"Relative WIS is against {found.baseline}, over the {shared} that both forecast. "
        f"Below 1 is better.{' All scores are on the log scale.' * (scale == 'log')}"
    )
    if as_json:
        console.print_json(found.averages)
    else:
        by_horizon = [each for each in found.averages if each.horizon is not None]
        headings, rows = score_table(found.overall + by_horizon if several else found.averages)
        console.print_table(headings, rows, right=headings[1:])
    if out:
        score_files.write_scores(out, found)
        console.note(
            f"The tables are in {out}, and the page is {(out / score_files.PAGE).resolve()}"
        )


def _baseline(
    models: Mapping[str, Forecasts], paths: list[Path], file: Path | None, name: str | None
) -> tuple[str, Forecasts] | None:
    if not (file or name):
        return None
    if not file and name and name in models:
        return name, models[name]
    target = next(iter(models.values())).target
    found = read_models(paths, console.warn, target, [name] if name else [])
    if len(found) > 1:
        raise InputError(f"{file} has several models: {listing(found)}. Choose with --baseline-id.")
    (theirs,) = found.values()
    if not file and theirs in models.values():
        raise InputError("--baseline-id names no other model. Name its file with --baseline.")
    return name or str(file), theirs
