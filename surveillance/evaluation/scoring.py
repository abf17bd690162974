"""Scores of quantile forecasts, for each task and averaged over groups of them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean, geometric_mean
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from osmc.inference.scores import crps
from osmc.schemas.observation import Observation
from osmc.surveillance.evaluation.hubverse import Forecasts, Quantiles, Task
from osmc.surveillance.evaluation.totals import Totals

Scale = Literal["natural", "log"]
Scores = Mapping[Task, "Score"]

_GRID = (np.arange(400) + 0.5) / 400


class Score(NamedTuple):
    """One forecast's scores. An interval is None if the forecast lacks its levels.

    `overprediction`, `underprediction` and `dispersion` add up to `wis`.
    """

    wis: float
    crps: float
    bias: float
    within_50: bool | None
    within_95: bool | None
    overprediction: float
    underprediction: float
    dispersion: float


class Average(msgspec.Struct, frozen=True, kw_only=True):
    """A model's mean scores for one horizon, one stream or, where both are null, all tasks.

    `relative_wis` is the ratio of mean WIS over the `compared` tasks that the baseline also has,
    and `geometric_relative_wis` is the geometric mean of that ratio in each stream.
    `relative_skill` is the geometric mean of the ratios to every model, including this one.
    """

    version: int = 1
    horizon: int | None
    stream: str | None
    tasks: int
    wis: float
    crps: float
    bias: float
    coverage_50: float | None
    coverage_95: float | None
    compared: int
    relative_wis: float | None
    model: str
    scale: Scale
    overprediction: float
    underprediction: float
    dispersion: float
    geometric_relative_wis: float | None
    relative_skill: float | None


def score(quantiles: Quantiles, y: float) -> Score:
    levels, values = np.asarray(quantiles.levels), np.asarray(quantiles.values)
    at = dict(zip(*quantiles, strict=True))
    # Bias is 1 - 2p, where p is the level of the nearest quantile on the far side of the count.
    if y < at[0.5]:
        level = levels[values <= y].max(initial=0)
    else:
        level = levels[(values >= y) & (levels >= 0.5)].min(initial=1)

    def within(low: float, high: float) -> bool | None:
        return at[low] <= y <= at[high] if low in at else None

    def wis(count: float) -> float:
        errors = count - values
        return float(2 * np.mean(errors * (levels - (errors < 0))))

    # A count on the median misses no interval, so its score is the intervals' widths alone.
    total = wis(y)
    miss = total - (dispersion := min(wis(at[0.5]), total))
    return Score(
        wis=total,
        crps=float(crps(np.interp(_GRID, levels, values), y)),
        bias=float(1 - 2 * level),
        within_50=within(0.25, 0.75),
        within_95=within(0.025, 0.975),
        overprediction=miss if y < at[0.5] else 0.0,
        underprediction=miss if y > at[0.5] else 0.0,
        dispersion=dispersion,
    )


def log_score(quantiles: Quantiles, y: float, offset: float) -> Score:
    """On the scale of log(count + offset). No count is negative, so neither is a quantile."""
    logs = np.log(np.maximum([y, *quantiles.values], 0) + offset).tolist()
    return score(Quantiles(quantiles.levels, logs[1:]), logs[0])


def by_stream(observations: Iterable[Observation], signal: str) -> dict[str, list[Observation]]:
    streams = defaultdict(list)
    for observation in observations:
        if observation.signal == signal:
            streams[observation.stream].append(observation)
    return dict(streams)


def outcomes(
    tasks: Iterable[Task], days: int, streams: Mapping[str, Sequence[Observation]]
) -> dict[Task, float]:
    """The count of each task for which it is known, by its latest observations."""
    totals = {stream: Totals(observations) for stream, observations in streams.items()}
    return {
        task: y
        for task in tasks
        if task.location in totals and (y := totals[task.location].over(task.end, days)) is not None
    }


def score_tasks(
    forecasts: Forecasts, truth: Mapping[Task, float], log_offset: float | None = None
) -> dict[Task, Score]:
    """The scores of the tasks whose count is known. With an offset, they are of logarithms."""
    return {
        task: score(q, truth[task]) if log_offset is None else log_score(q, truth[task], log_offset)
        for task, q in forecasts.tasks.items()
        if task in truth
    }


def averages(
    scores: Scores,
    baseline: Scores,
    rivals: Sequence[Scores] = (),
    model: str = "",
    scale: Scale = "natural",
) -> list[Average]:
    """Over all tasks, then for each horizon, then for each stream."""
    groups: dict[tuple[int | None, str | None], list[Task]] = {(None, None): list(scores)}
    for task in sorted(scores, key=lambda task: task.horizon):
        groups.setdefault((task.horizon, None), []).append(task)
    for task in sorted(scores, key=lambda task: task.location):
        groups.setdefault((None, task.location), []).append(task)

    def ratio(tasks: list[Task], other: Scores) -> float | None:
        both = [task for task in tasks if task in other]
        theirs = sum(other[task].wis for task in both)
        return sum(scores[task].wis for task in both) / theirs if theirs else None

    def average(horizon: int | None, stream: str | None, tasks: list[Task]) -> Average:
        wis, ranked, bias, in_50, in_95, over, under, dispersion = zip(
            *(scores[task] for task in tasks), strict=True
        )
        places = defaultdict(list)
        for task in tasks:
            places[task.location].append(task)
        pairwise = [r for rival in rivals if (r := ratio(tasks, rival)) is not None]
        return Average(
            horizon=horizon,
            stream=stream,
            tasks=len(tasks),
            wis=fmean(wis),
            crps=fmean(ranked),
            bias=fmean(bias),
            coverage_50=None if None in in_50 else fmean(in_50),
            coverage_95=None if None in in_95 else fmean(in_95),
            compared=sum(task in baseline for task in tasks),
            relative_wis=ratio(tasks, baseline),
            model=model,
            scale=scale,
            overprediction=fmean(over),
            underprediction=fmean(under),
            dispersion=fmean(dispersion),
            geometric_relative_wis=_geometric(ratio(own, baseline) for own in places.values()),
            relative_skill=_geometric([1.0, *pairwise]) if pairwise else None,
        )

    return [average(*group, tasks) for group, tasks in groups.items()]


def _geometric(ratios: Iterable[float | None]) -> float | None:
    if not (known := [ratio for ratio in ratios if ratio is not None]):
        return None
    return geometric_mean(known) if all(known) else 0.0
