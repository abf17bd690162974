"""`osmc score`: forecasts against what happened."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from osmc.cli import console
from osmc.cli.flags.files import NO_FLAGS, FileFlags
from osmc.cli.flags.shapes import File, Horizons, Name, Streams, TableAsJson
from osmc.schemas.errors import InputError
from osmc.schemas.observation import Observation
from osmc.surveillance.evaluation.baseline import last_value_forecasts
from osmc.surveillance.evaluation.hubverse import Forecasts, read_forecasts
from osmc.surveillance.evaluation.rounds import read_rounds
from osmc.surveillance.evaluation.scoring import Average, averages, by_stream, score_tasks
from osmc.surveillance.evaluation.totals import choose_signal
from osmc.surveillance.files.source import listing, quote

_HEADINGS = ("tasks", "WIS", "relative WIS", "CRPS", "50% coverage", "95% coverage", "bias")


def score(
    forecasts: Path,
    truth: Path,
    /,
    *,
    baseline: File = None,
    rounds: File = None,
    exclude: Streams = (),
    horizon: Horizons = (),
    target: Name = None,
    signal: Name = None,
    model_id: Name = None,
    baseline_id: Name = None,
    as_json: TableAsJson = False,
    flags: FileFlags = NO_FLAGS,
) -> None:
    """Score forecasts: WIS, CRPS, coverage and bias, by horizon and stream, against a baseline.

    Parameters
    ----------
    forecasts
        Quantiles in hubverse format, as `osmc backtest` writes them.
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
        The model to score, if the forecasts have several.
    baseline_id
        The model to compare with, if the baseline's file has several.
    """
    if baseline and rounds:
        raise InputError("--rounds serves only the last-value baseline. Drop it or --baseline.")
    if baseline_id and not baseline:
        raise InputError("--baseline-id chooses a model in a file. Name that file with --baseline.")
    ours = read_forecasts(forecasts, console.warn, target, model_id)
    ours = _selected(ours, exclude, horizon, flags.stream)
    observations = flags.read(truth)
    streams = by_stream(observations, choose_signal(observations, signal, ours.target))
    scores = score_tasks(ours, streams)
    _explain_gaps(ours, len(scores), streams, truth)

    if baseline:
        theirs = read_forecasts(baseline, console.warn, ours.target, baseline_id, "--baseline-id")
        _check_comparable(ours, theirs, baseline)
    else:
        listed = read_rounds(rounds, console.warn) if rounds else []
        theirs = last_value_forecasts(ours, streams, listed)
    found = averages(scores, score_tasks(theirs, streams))
    console.note(
        f"Relative WIS is against {baseline_id or baseline or 'the last value'}, over the "
        f"{console.counted(found[0].compared, 'task')} that both forecast. Below 1 is better."
    )
    if as_json:
        console.print_json(found)
    else:
        console.print_table(["", *_HEADINGS], map(_cells, found), right=_HEADINGS)


def _selected(
    forecasts: Forecasts, exclude: Collection[str], horizons: Collection[int], only: Collection[str]
) -> Forecasts:
    locations = sorted({task.location for task in forecasts.tasks})
    for name in exclude:
        if name not in locations:
            console.warn(f"--exclude {quote(name)} is not among {listing(locations)}.")
    kept = {
        task: quantiles
        for task, quantiles in forecasts.tasks.items()
        if task.location not in exclude
        and (not only or task.location in only)
        and (task.horizon in horizons if horizons else task.horizon >= 0)
    }
    if not kept:
        present = ", ".join(map(str, sorted({task.horizon for task in forecasts.tasks})))
        raise InputError(
            f"No forecast is left to score. Their horizons are {present}, and their locations "
            f"{listing(locations)}. Check --horizon, --exclude and --stream."
        )
    return replace(forecasts, tasks=kept)


def _explain_gaps(
    forecasts: Forecasts, scored: int, streams: Mapping[str, Sequence[Observation]], truth: Path
) -> None:
    locations = {task.location for task in forecasts.tasks}
    if strangers := sorted(locations - streams.keys()):
        message = (
            f"{truth} has no stream {listing(strangers)}; it has {listing(sorted(streams))}. "
            "Names are compared as text. Check them, and --stream-column."
        )
        if len(strangers) == len(locations):
            raise InputError(message)
        console.warn(message)
    if not scored:
        ends = [task.end for task in forecasts.tasks]
        raise InputError(
            f"{truth} has no whole count for any {forecasts.days}-day period that was forecast. "
            f"Those end from {min(ends)} to {max(ends)}. Check its dates with osmc read."
        )
    if unscored := len(forecasts.tasks) - scored:
        console.note(f"Left out {console.counted(unscored, 'task')} whose count is not known.")


def _check_comparable(ours: Forecasts, theirs: Forecasts, path: Path) -> None:
    if ours.days != theirs.days or not (both := ours.tasks.keys() & theirs.tasks.keys()):
        raise InputError(f"{path} forecasts none of the same tasks. Check its dates and locations.")
    task = min(both)
    if ours.tasks[task].levels != theirs.tasks[task].levels:
        raise InputError(
            f"{path} has quantiles at other levels than the forecasts, so their WIS do not "
            "compare. Keep the levels that both files have."
        )


def _cells(average: Average) -> list[str]:
    def text(number: float | None, form: str) -> str:
        return "-" if number is None else format(number, form)

    if average.stream is not None:
        group = f"stream {average.stream}"
    else:
        group = "all" if average.horizon is None else f"horizon {average.horizon}"
    return [
        group,
        f"{average.tasks:,}",
        f"{average.wis:,.2f}",
        text(average.relative_wis, ".3f"),
        f"{average.crps:,.2f}",
        text(average.coverage_50, ".1%"),
        text(average.coverage_95, ".1%"),
        f"{average.bias:+.2f}",
    ]
