"""Scores of quantile forecasts, for each task and averaged over groups of them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

import msgspec
import numpy as np

from osmc.inference.scores import crps
from osmc.schemas.observation import Observation
from osmc.surveillance.evaluation.hubverse import Forecasts, Quantiles, Task
from osmc.surveillance.evaluation.totals import Totals

_GRID = (np.arange(400) + 0.5) / 400


class Score(NamedTuple):
    """One forecast's scores. An interval is None if the forecast lacks its levels."""

    wis: float
    crps: float
    bias: float
    within_50: bool | None
    within_95: bool | None


class Average(msgspec.Struct, frozen=True, kw_only=True):
    """Mean scores for one horizon, one stream or, where both are null, all tasks.

    `relative_wis` is the ratio of mean WIS over the `compared` tasks that the baseline also has.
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


def score(quantiles: Quantiles, y: float) -> Score:
    levels, values = np.asarray(quantiles.levels), np.asarray(quantiles.values)
    at = dict(zip(*quantiles, strict=True))
    errors = y - values
    # Bias is 1 - 2p, where p is the level of the nearest quantile on the far side of the count.
    if y < at[0.5]:
        level = levels[values <= y].max(initial=0)
    else:
        level = levels[(values >= y) & (levels >= 0.5)].min(initial=1)

    def within(low: float, high: float) -> bool | None:
        return at[low] <= y <= at[high] if low in at else None

    return Score(
        wis=float(2 * np.mean(errors * (levels - (errors < 0)))),
        crps=float(crps(np.interp(_GRID, levels, values), y)),
        bias=float(1 - 2 * level),
        within_50=within(0.25, 0.75),
        within_95=within(0.025, 0.975),
    )


def by_stream(observations: Iterable[Observation], signal: str) -> dict[str, list[Observation]]:
    streams = defaultdict(list)
    for observation in observations:
        if observation.signal == signal:
            streams[observation.stream].append(observation)
    return dict(streams)


def score_tasks(
    forecasts: Forecasts, streams: Mapping[str, Sequence[Observation]]
) -> dict[Task, Score]:
    """The scores of the tasks whose count is known, by its latest observation."""
    totals = {stream: Totals(observations) for stream, observations in streams.items()}
    return {
        task: score(quantiles, y)
        for task, quantiles in forecasts.tasks.items()
        if task.location in totals
        and (y := totals[task.location].over(task.end, forecasts.days)) is not None
    }


def averages(scores: Mapping[Task, Score], baseline: Mapping[Task, Score]) -> list[Average]:
    """Over all tasks, then for each horizon, then for each stream."""
    groups: dict[tuple[int | None, str | None], list[Task]] = {(None, None): list(scores)}
    for task in sorted(scores, key=lambda task: task.horizon):
        groups.setdefault((task.horizon, None), []).append(task)
    for task in sorted(scores, key=lambda task: task.location):
        groups.setdefault((None, task.location), []).append(task)

    def average(horizon: int | None, stream: str | None, tasks: list[Task]) -> Average:
        wis, ranked, bias, within_50, within_95 = zip(*(scores[t] for t in tasks), strict=True)
        both = [task for task in tasks if task in baseline]
        theirs = sum(baseline[task].wis for task in both)
        return Average(
            horizon=horizon,
            stream=stream,
            tasks=len(tasks),
            wis=fmean(wis),
            crps=fmean(ranked),
            bias=fmean(bias),
            coverage_50=None if None in within_50 else fmean(within_50),
            coverage_95=None if None in within_95 else fmean(within_95),
            compared=len(both),
            relative_wis=sum(scores[task].wis for task in both) / theirs if theirs else None,
        )

    return [average(*group, tasks) for group, tasks in groups.items()]
