"""The observations that stand, as counts for periods that do not overlap."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntFlag
from math import nan

import numpy as np

from osmc.schemas.observation import Observation


class Mark(IntFlag):
    """What is special about an observation. An event carries each as a flag of the same name."""

    TOTAL_FELL = 1
    OVERLAP = 2
    MIXED_KINDS = 4
    REINTRODUCED = 8


@dataclass(slots=True)
class Period:
    """The `days` days up to the day numbered `end`. With no days, it is a date and nothing more."""

    end: int
    days: int = 0
    value: float = nan
    below: int = 0
    marks: int = 0


def current_vintages(
    observations: Iterable[Observation], settle_days: int | None = None
) -> list[Observation]:
    """Each date's winning observation, from observations in order of date and `as_of`.

    With `settle_days`, a revision that comes later than that is passed over.
    """
    latest: list[Observation] = []
    for observation in observations:
        if not latest or latest[-1].date != observation.date:
            latest.append(observation)
        elif settle_days is None or (observation.known_on - observation.date).days <= settle_days:
            latest[-1] = observation
    return latest


def periods_of(observations: Sequence[Observation]) -> list[Period]:
    """One period for each current observation. The first says whether these are occupancies."""
    is_stock = observations[0].kind == "occupancy"
    periods: list[Period] = []
    totals = _Totals()
    covered = 0
    for index, observation in enumerate(observations):
        end, value = (
            observation.date.toordinal(),
            nan if observation.value is None else float(observation.value),
        )
        if (observation.kind == "occupancy") != is_stock:
            period = Period(end, marks=Mark.MIXED_KINDS)
        elif observation.kind == "cumulative":
            period = totals.increment(end, value, observations[index + 1 : index + 2])
        else:
            period = Period(end, observation.days, value, observation.below or 0)
        if is_stock and period.days == 1 and 7 <= end - covered <= 31:
            period.days = end - covered  # a weekly census stands for its week
        if not is_stock and period.days and end - period.days < covered:
            period = _without_overlap(period, periods, covered)
        if period.days:
            covered = end
        periods.append(period)
    return periods


def _without_overlap(period: Period, earlier: Sequence[Period], covered: int) -> Period:
    """What a period adds to those inside it. If one straddles its start, that cannot be known."""
    start, reached, rest = period.end - period.days, covered, period.value
    for inner in reversed(earlier):
        if inner.end <= start or (inner.days and inner.end != reached):
            break
        if inner.days:
            reached, rest = reached - inner.days, rest - inner.value
    if reached == start and rest >= 0:
        return Period(period.end, period.end - covered, rest, marks=Mark.OVERLAP)
    return Period(period.end, marks=Mark.OVERLAP)


class _Totals:
    """Turns running totals into increments, which are never negative and add up to the rise."""

    def __init__(self) -> None:
        self._day, self._total = 0, nan
        self._increments: list[Period] = []

    def increment(self, end: int, total: float, following: Sequence[Observation]) -> Period:
        if total != total:
            return Period(end)
        days, rise = end - self._day, total - self._total
        if rise >= 0:
            self._increments.append(period := Period(end, days, rise))
        elif rise < 0:
            period = Period(end, marks=Mark.TOTAL_FELL)
            if self._increments and self._increments[-1].value >= -rise:
                self._increments[-1].value += rise
            elif any(r.kind == "cumulative" and (r.value or 0) >= self._total for r in following):
                return period  # a slip, which the next total fixes
            elif total < self._total / 2:
                self._increments = []  # the counter was reset, as at the start of a season
            else:
                self._take_back(-rise)
        else:
            period = Period(end)
        self._day, self._total = end, total
        return period

    def _take_back(self, fall: float) -> None:
        """Cases struck from the record may be from any time, so all increments shrink alike."""
        running = np.cumsum([period.value for period in self._increments])
        if running.size and running[-1]:
            kept = np.rint(running * max(0.0, 1 - fall / running[-1]))
            for period, value in zip(self._increments, np.diff(kept, prepend=0), strict=True):
                period.value = float(value)
