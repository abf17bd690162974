"""Dips in reporting, as over a holiday: counts drop at once, stay low for days, and then return.

An epidemic cannot do that, because its delays smooth every change. If the reports that follow make
up for the dip, their sum with it still shows the level. If not, or not yet, those counts say
nothing. A drop that deepens or lasts is believed.
"""

from typing import NamedTuple

import numpy as np

from osmc.inference.arrays import Floats, Integers
from osmc.inference.kernels.compiling import inline, kernel

LEAST_DROP, DEEPEST = 0.25, 2.0
"""How far below the trend a dip lies at the least, and counts as lying at most, in logs."""
CLEAR, CLEAR_WITH_CATCH_UP = 4.0, 2.5
"""Standard errors by which a dip must stand out alone, or else both it and its catch-up must."""
LONGEST_DIP, LONGEST_DOUBT, LONGEST_CATCH_UP = 14, 7, 10
"""In days. The doubt is how long a dip that has not yet ended is disregarded."""
OVERPAID = 2
"""A count that repays a dip, and this many times more, is a dump or a surge and no catch-up."""
TURNING = 0.015
"""How far the epidemic itself may leave its trend in each day, in logs."""
LEARNING_DAYS, LEAST_COUNT = 14, 10
LEVEL_GAIN, GROWTH_GAIN, NOISE_GAIN = 0.3, 0.04, 0.05
"""Of the exponential smoothing (Holt's) that gives the trend and the noise around it."""


class Dips(NamedTuple):
    """For each count; NaN unless it is in a dip or its catch-up.

    Attributes:
        levels: The count for one day that there would have been.
        shares: The count as a share of what was due, or NaN if the dip was not made up.
    """

    levels: Floats
    shares: Floats


class _Counts(NamedTuple):
    ends: Integers
    values: Floats
    exposure: Floats
    variances: Floats


class _Trend(NamedTuple):
    day: int
    level: float
    growth: float
    sd: float


def find_dips(values: Floats, exposure: Floats, variances: Floats, ends: Integers) -> Dips:
    """`exposure` is what a count would be at a level of 1, with those relative variances."""
    dips = Dips(*np.full((2, len(values)), np.nan))
    rows = (~np.isnan(values)).nonzero()[0]
    found = Dips(*np.full((2, len(rows)), np.nan))
    _find(_Counts(ends[rows], values[rows], exposure[rows], variances[rows]), found, np.zeros(7))
    dips.levels[rows], dips.shares[rows] = found
    return dips


@kernel
def _find(counts: _Counts, dips: Dips, by_weekday: Floats) -> None:
    """`by_weekday` is zeros, and takes each weekday's last deviation from the trend."""
    at = since = day = 0
    level = growth = noise = before = 0.0
    while at < len(counts.ends):
        today, value, exposure = counts.ends[at], counts.values[at], counts.exposure[at]
        if today - day > LONGEST_DIP + LONGEST_CATCH_UP:
            since, day, level, growth, noise = today, today, np.log(value / exposure + 0.5), 0, 0.02
        level, apart = level + growth * (today - day), max(today - day, 1)
        sampling = 1 / (np.exp(level) * exposure + 0.5)
        trend = _Trend(today, level, growth, np.sqrt(max(noise, sampling + counts.variances[at])))
        deviation = _deviation(counts, at, trend)
        is_abrupt = deviation < -max(LEAST_DROP, 1.5 * trend.sd)
        is_new = before > deviation / 3 and by_weekday[today % 7] > deviation / 2
        if is_abrupt and is_new and today - since >= LEARNING_DAYS and sampling < 1 / LEAST_COUNT:
            stop = _mark(counts, at, trend, dips)
            if stop > at:
                at, day, before = stop, today, 0.0
                continue
        before = by_weekday[today % 7] = deviation
        # One wild count moves the trend little. A lasting change widens the noise until it does.
        deviation = min(max(deviation, -2.5 * trend.sd), 2.5 * trend.sd)
        level, growth = level + LEVEL_GAIN * deviation, growth + GROWTH_GAIN * deviation / apart
        noise, day, at = noise + NOISE_GAIN * (deviation**2 - noise), today, at + 1


@inline
def _level(counts: _Counts, at: int, trend: _Trend) -> float:
    return float(np.exp(trend.level + trend.growth * (counts.ends[at] - trend.day)))


@inline
def _deviation(counts: _Counts, at: int, trend: _Trend) -> float:
    due = _level(counts, at, trend) * counts.exposure[at]
    return float(max(np.log((counts.values[at] + 0.5) / (due + 0.5)), -DEEPEST))


@inline
def _error(count: int, days: int, trend: _Trend) -> float:
    """Of the mean deviation of so many counts, over so many days, with the trend's own error."""
    share = LEVEL_GAIN / 2
    return float(np.hypot(trend.sd * np.sqrt((1 - share) / count + share), TURNING * days))


@kernel
def _mark(counts: _Counts, start: int, trend: _Trend, dips: Dips) -> int:
    """Where the dip from `start` ends, with its catch-up; or `start` itself if it is no dip."""
    ends, first = counts.ends, _deviation(counts, start, trend)
    stop, depth, total, owed, missing = start, 0.0, 0.0, 0.0, 0.0
    for at in range(start, len(ends)):
        if ends[at] - trend.day > LONGEST_DIP:
            break
        total -= _deviation(counts, at, trend)
        missing += _level(counts, at, trend) * counts.exposure[at] - counts.values[at]
        if total / np.sqrt(at + 1 - start) > depth * np.sqrt(stop - start):
            stop, owed, depth = at + 1, missing, total / (at + 1 - start)
    # A real decline sets in by degrees, goes on deepening, and does not end as abruptly.
    last = _deviation(counts, stop - 1, trend)
    if stop == len(ends):
        chance = np.sqrt(2 * trend.sd**2 + 1 / (counts.values[stop - 1] + 0.5))
        is_dip = last > first - 1.5 * chance and ends[-1] - trend.day < LONGEST_DOUBT
    else:
        rebound = _deviation(counts, stop, trend) + depth
        is_dip = ends[stop] - trend.day <= LONGEST_DIP and rebound > depth / 2
    if not is_dip or stop - start < 2 or depth < LEAST_DROP or -first < depth / 3:
        return start
    opening = -first
    for at in range(start + 1, stop):
        opening -= _deviation(counts, at, trend)
        if opening < depth / 2 * (at + 1 - start):
            return start  # these counts were low by chance, and any dip begins after them
    clarity = depth / _error(stop - start, ends[stop - 1] - trend.day, trend)
    stop, catch_up = _catch_up(counts, stop, owed, trend)
    if clarity < CLEAR and min(clarity, catch_up) < CLEAR_WITH_CATCH_UP:
        return start

    reported = due = 0.0
    for at in range(start, stop):
        dips.levels[at] = _level(counts, at, trend)
        reported, due = reported + counts.values[at], due + dips.levels[at] * counts.exposure[at]
    if catch_up > CLEAR_WITH_CATCH_UP and due - owed / 2 < reported:
        for at in range(start, stop):
            dips.levels[at] *= reported / due
            dips.shares[at] = counts.values[at] / (dips.levels[at] * counts.exposure[at])
    return stop


@inline
def _catch_up(counts: _Counts, start: int, owed: float, trend: _Trend) -> tuple[int, float]:
    """The run from `start` that stands out most, until all is repaid: its end, and by how much."""
    stop, best, total, most = start, 2 * trend.sd, 0.0, OVERPAID * owed
    for at in range(start, len(counts.ends)):
        if owed <= 0 or counts.ends[at] - counts.ends[start] >= LONGEST_CATCH_UP:
            break
        owed -= counts.values[at] - _level(counts, at, trend) * counts.exposure[at]
        if -owed > most:
            break
        total += _deviation(counts, at, trend)
        if total / np.sqrt(at + 1 - start) > best:
            stop, best = at + 1, total / np.sqrt(at + 1 - start)
    return stop, best / trend.sd
