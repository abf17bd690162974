"""The forecast to beat: the last count again, with the errors that this would have made so far."""

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from osmc.schemas.observation import Observation
from osmc.surveillance.evaluation.hubverse import Forecasts, Quantiles, Task
from osmc.surveillance.evaluation.rounds import Round, first_heard
from osmc.surveillance.evaluation.totals import Totals

_FEWEST_CHANGES = 2


def last_value_forecasts(
    like: Forecasts, streams: Mapping[str, Sequence[Observation]], rounds: Sequence[Round] = ()
) -> Forecasts:
    """The baseline for the same tasks and levels, wherever there is history to make it from.

    It sees what was known on its round's `as_of`. Without rounds, it sees the periods before
    horizon 0, as they stood when the last of them was first reported.
    """
    as_of = dict(rounds)
    grouped: dict[str, dict[dt.date, list[Task]]] = defaultdict(lambda: defaultdict(list))
    for task in like.tasks:
        if task.location in streams:
            grouped[task.location][task.reference_date].append(task)
    made = {}
    for stream, by_round in grouped.items():
        heard = first_heard(streams[stream])
        for reference, tasks in by_round.items():
            cutoff = as_of.get(reference, reference - dt.timedelta(like.days))
            known_on = as_of.get(reference) or heard.get(cutoff, dt.date.max)
            last, history = _history(Totals(streams[stream], known_on), cutoff, like.days)
            for task in tasks:
                levels = like.tasks[task].levels
                if values := _quantiles(history, (task.end - last).days / like.days, levels):
                    made[task] = Quantiles(levels, values)
    return Forecasts(like.target, like.days, made)


def _history(totals: Totals, cutoff: dt.date, days: int) -> tuple[dt.date, list[float | None]]:
    """The end of the last whole period, and the counts of the periods that lead up to it."""
    dates = [date for date in totals.dates if date <= cutoff]
    last = next((date for date in reversed(dates) if totals.over(date, days) is not None), None)
    if last is None:
        return cutoff, []
    ends = range(last.toordinal(), dates[0].toordinal() - 1, -days)
    return last, [totals.over(dt.date.fromordinal(end), days) for end in reversed(ends)]


def _quantiles(history: list[float | None], ahead: float, levels: Sequence[float]) -> list[float]:
    if ahead <= 0 or not history:
        return []
    # Ratios, not differences: those of a past wave would swamp the forecast in a lull.
    # One is added to a count, and to a smaller kind of value its least step above zero.
    step = min([1, *filter(None, history)])
    logs = np.log1p(np.array(history, float) / step)
    lag = max(1, round(ahead))
    changes = logs[lag:] - logs[:-lag]
    changes = changes[np.isfinite(changes)]
    if len(changes) < _FEWEST_CHANGES:
        return []
    spread = np.quantile(np.concatenate([changes, -changes]), levels)
    values: list[float] = (step * np.expm1(np.maximum(logs[-1] + spread, 0))).tolist()
    return values
