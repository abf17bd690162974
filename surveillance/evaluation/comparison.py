"""Any number of models' forecasts, scored against one truth and one baseline."""

import datetime as dt
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import msgspec
import numpy as np

from osmc.schemas.errors import InputError
from osmc.schemas.observation import Observation
from osmc.surveillance.evaluation.baseline import last_value_forecasts
from osmc.surveillance.evaluation.hubverse import Forecasts, Task
from osmc.surveillance.evaluation.rolling import Streams, check_not_rolling
from osmc.surveillance.evaluation.rounds import Round
from osmc.surveillance.evaluation.scoring import (
    Average,
    Scale,
    Score,
    averages,
    by_stream,
    outcomes,
    score_tasks,
)
from osmc.surveillance.evaluation.totals import choose_signal
from osmc.surveillance.files.options import Warn
from osmc.surveillance.files.source import listing, quote

LAST_VALUE = "the last value"


@dataclass(frozen=True, kw_only=True)
class ScoreOptions:
    """Which tasks to score, and how.

    Attributes:
        horizons: By default, all from 0 up.
        streams: If there are any, only these are scored.
        rounds: What the last-value baseline could see.
        rolling: Whether each row of the truth is a whole period's sum. None checks that it is not.
        offset: What is added to each count before its logarithm is taken.
    """

    signal: str | None = None
    horizons: Collection[int] = ()
    streams: Collection[str] = ()
    exclude: Collection[str] = ()
    rounds: Sequence[Round] = ()
    rolling: bool | None = None
    scale: Scale = "natural"
    offset: float = 1.0

    def __post_init__(self) -> None:
        if not 0 < self.offset < math.inf:
            raise InputError(f"--offset is {self.offset:g}, and must be a number above 0.")


class TaskScore(NamedTuple):
    """`observed` and `median` are on the natural scale, whatever the scores are on."""

    model: str
    reference_date: dt.date
    location: str
    horizon: int
    target_end_date: dt.date
    observed: float
    median: float
    scale: Scale
    wis: float
    crps: float
    bias: float
    within_50: bool | None
    within_95: bool | None
    overprediction: float
    underprediction: float
    dispersion: float
    baseline_wis: float | None


class Coverage(NamedTuple):
    """Two shares of a model's tasks, which calibrated forecasts keep near their nominal values.

    Attributes:
        quantile_coverage: Those whose count is at or below the quantile at `level`.
        interval: The nominal share of the central interval that has this quantile at one end.
        interval_coverage: Those whose count is inside that interval.
    """

    model: str
    level: float
    quantile_coverage: float
    interval: float
    interval_coverage: float


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """`notes` say what was left out. `averages` has the most skilful model first."""

    target: str | None
    scale: Scale
    baseline: str
    tasks: list[TaskScore]
    averages: list[Average]
    coverage: list[Coverage]
    notes: list[str]

    @property
    def overall(self) -> list[Average]:
        return [each for each in self.averages if each.horizon is None and each.stream is None]


def compare(
    models: Mapping[str, Forecasts],
    observations: Sequence[Observation],
    options: ScoreOptions,
    warn: Warn,
    baseline: tuple[str, Forecasts] | None = None,
) -> Comparison:
    """`baseline` is a name and its forecasts. Without one, it is the last value."""
    notes: list[str] = []
    asked = _selected(_pooled(models), options, warn, notes)
    streams = by_stream(observations, choose_signal(observations, options.signal, asked.target))
    if options.rolling:
        streams = _as_sums(streams, asked.days)
    truth = outcomes(asked.tasks, asked.days, streams)
    _explain_gaps(asked, len(truth), streams, warn, notes)
    if options.rolling is None:
        check_not_rolling(asked, streams, warn)

    name, theirs = baseline or (LAST_VALUE, last_value_forecasts(asked, streams, options.rounds))
    if baseline:
        _check_comparable(asked, theirs, name)
    offset = options.offset if options.scale == "log" else None
    base = score_tasks(theirs, truth, offset)
    scores = {model: score_tasks(own, truth, offset) for model, own in models.items()}
    if idle := [model for model, own in scores.items() if not own]:
        warn(f"No task is left to score for {listing(idle)}.")
    means = {
        model: averages(
            own, base, [s for m, s in scores.items() if m != model], model, options.scale
        )
        for model, own in scores.items()
        if own
    }
    ranked = sorted(means, key=lambda model: means[model][0].relative_skill or 0.0)

    def row(model: str, task: Task, score: Score) -> TaskScore:
        median, other = models[model].tasks[task].median, base[task].wis if task in base else None
        known = model, *task, truth[task], median, options.scale
        return TaskScore(*known, **score._asdict(), baseline_wis=other)

    return Comparison(
        target=asked.target,
        scale=options.scale,
        baseline=name,
        tasks=[row(model, *each) for model in ranked for each in scores[model].items()],
        averages=[average for model in ranked for average in means[model]],
        coverage=[each for model in ranked for each in _coverage(model, models[model], truth)],
        notes=notes,
    )


def _pooled(models: Mapping[str, Forecasts]) -> Forecasts:
    """Every task that any model forecasts, with one of their forecasts for it."""
    targets = list(dict.fromkeys(own.target for own in models.values() if own.target))
    if len(targets) > 1:
        raise InputError(
            f"The models forecast different targets: {listing(targets)}. Choose with --target, "
            "or give them one name if they are the same."
        )
    name, first = next(iter(models.items()))
    levels = next(iter(first.tasks.values())).levels
    for model, own in models.items():
        if own.days != first.days or any(q.levels != levels for q in own.tasks.values()):
            raise InputError(
                f"Some forecasts of {quote(model)} have other levels or periods than the first of "
                f"{quote(name)}, so their WIS do not compare. Keep the levels that all have."
            )
    tasks = {task: q for own in reversed([*models.values()]) for task, q in own.tasks.items()}
    return Forecasts(next(iter(targets), None), first.days, tasks)


def _selected(
    forecasts: Forecasts, options: ScoreOptions, warn: Warn, notes: list[str]
) -> Forecasts:
    locations = sorted({task.location for task in forecasts.tasks})
    horizons = sorted({task.horizon for task in forecasts.tasks})
    for name in options.exclude:
        if name not in locations:
            warn(f"--exclude {quote(name)} is not among {listing(locations)}.")
    kept = {
        task: quantiles
        for task, quantiles in forecasts.tasks.items()
        if task.location not in options.exclude
        and (not options.streams or task.location in options.streams)
        and (task.horizon in options.horizons if options.horizons else task.horizon >= 0)
    }
    if not kept:
        raise InputError(
            f"No forecast is left to score. Their horizons are {', '.join(map(str, horizons))}, "
            f"and their locations {listing(locations)}. Check --horizon, --exclude and --stream."
        )
    if not options.horizons and horizons[0] < 0:
        flags = " ".join(f"--horizon {horizon}" for horizon in horizons)
        notes.append(f"Negative horizons are left out. To score them too, pass {flags}.")
    return replace(forecasts, tasks=kept)


def _as_sums(streams: Streams, days: int) -> dict[str, list[Observation]]:
    if any(r.kind == "cumulative" for own in streams.values() for r in own):
        raise InputError("A running total is not a rolling sum. Drop --rolling or --kind.")
    return {s: [msgspec.structs.replace(r, days=days) for r in own] for s, own in streams.items()}


def _explain_gaps(
    forecasts: Forecasts, scored: int, streams: Streams, warn: Warn, notes: list[str]
) -> None:
    locations = {task.location for task in forecasts.tasks}
    if strangers := sorted(locations - streams.keys()):
        message = (
            f"The truth has no stream {listing(strangers)}; it has {listing(sorted(streams))}. "
            "Names are compared as text. Check them, and --stream-column."
        )
        if len(strangers) == len(locations):
            raise InputError(message)
        warn(message)
    if not scored:
        ends = [task.end for task in forecasts.tasks]
        raise InputError(
            f"The truth has no whole count for any {forecasts.days}-day period that was forecast. "
            f"Those end from {min(ends)} to {max(ends)}. Check its dates with osmc read."
        )
    if unscored := len(forecasts.tasks) - scored:
        notes.append(f"Left out {unscored:,} task{'s' * (unscored > 1)} whose count is not known.")


def _check_comparable(ours: Forecasts, theirs: Forecasts, name: str) -> None:
    if ours.days != theirs.days or not (both := ours.tasks.keys() & theirs.tasks.keys()):
        raise InputError(f"{name} forecasts none of the same tasks. Check its dates and locations.")
    if any(ours.tasks[task].levels != theirs.tasks[task].levels for task in both):
        raise InputError(
            f"{name} has quantiles at other levels than the forecasts, so their WIS do not "
            "compare. Keep the levels that both files have."
        )


def _coverage(model: str, forecasts: Forecasts, truth: Mapping[Task, float]) -> Iterator[Coverage]:
    tasks = [task for task in forecasts.tasks if task in truth]
    values = np.array([forecasts.tasks[task].values for task in tasks])
    y = np.array([[truth[task]] for task in tasks])
    # Levels come in pairs, so the other end of a quantile's interval is its mirror image.
    inside = ((y - values) * (y - values[:, ::-1]) <= 0).mean(axis=0).tolist()
    below = (y <= values).mean(axis=0).tolist()
    for at, level in enumerate(forecasts.tasks[tasks[0]].levels):
        yield Coverage(model, level, below[at], round(abs(1 - 2 * level), 6), inside[at])
