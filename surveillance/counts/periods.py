"""The observations that stand, as counts for periods that do not overlap."""

from enum import IntFlag
from typing import NamedTuple

import numpy as np

from osmc.inference.arrays import Floats, Integers, Mask
from osmc.inference.kernels.compiling import inline, kernel
from osmc.inference.model.signals import SignalSpec
from osmc.surveillance.counts.vintages import CUMULATIVE, Vintages, is_of_kind


class Mark(IntFlag):
    """What is special about an observation. An event carries each as a flag of the same name."""

    TOTAL_FELL = 1
    OVERLAP = 2
    MIXED_KINDS = 4
    REINTRODUCED = 8
    ACCUMULATED = 16
    BETWEEN_REPORTS = 32
    REPORTING_DIP = 64


# Numba does not know flags.
_TOTAL_FELL, _OVERLAP, _MIXED_KINDS = map(int, (Mark.TOTAL_FELL, Mark.OVERLAP, Mark.MIXED_KINDS))


class Periods(NamedTuple):
    """Each is `days` days up to the day numbered `end`. With no days, it is only a date."""

    ends: Integers
    days: Integers
    values: Floats
    below: Floats
    marks: Integers


def periods_of(signal: SignalSpec, vintages: Vintages, rows: Integers) -> Periods:
    """One period for each of these rows."""
    periods = Periods(
        ends=vintages.dates[rows].astype(np.intp),
        days=vintages.days[rows].astype(np.intp),
        values=vintages.values[rows],
        below=vintages.below[rows],
        marks=np.zeros(len(rows), np.intp),
    )
    kinds = is_of_kind(signal, vintages, rows), vintages.kinds[rows] == CUMULATIVE
    rises, places = np.empty(len(rows)), np.empty(len(rows), np.intp)
    _separate(periods, kinds, signal.is_point, rises, places)
    if signal.is_share:
        # What one period adds to another cannot be found from their shares.
        overlaps = (periods.marks & Mark.OVERLAP) > 0
        periods.days[overlaps], periods.values[overlaps] = 0, np.nan
    return periods


@kernel
def _separate(
    periods: Periods, kinds: tuple[Mask, Mask], is_point: bool, rises: Floats, places: Integers
) -> None:
    """Rewrite observations as periods, in place.

    Running totals become increments, which are never negative and add up to the rise. The first
    `held` of `rises` are those that a fall may still be taken from. `places` has the period of
    each, or −1 if an overlap has replaced it.
    """
    ends, days, values = periods.ends, periods.days, periods.values
    is_own, is_total = kinds
    covered, held, last_day, last_total = 0, 0, 0, np.nan
    for at in range(len(ends)):
        if not is_own[at]:
            _leave_out(periods, at, _MIXED_KINDS)
        elif is_total[at]:
            total, rise = values[at], values[at] - last_total
            stands = not np.isnan(total)
            _leave_out(periods, at, _TOTAL_FELL if rise < 0 else 0)
            if rise >= 0:
                days[at], values[at] = ends[at] - last_day, rise
                rises[held], places[held] = rise, at
                held += 1
            elif rise < 0:
                if held and rises[held - 1] >= -rise:
                    rises[held - 1] += rise
                    if places[held - 1] >= 0:
                        values[places[held - 1]] = rises[held - 1]
                elif at + 1 < len(ends) and is_total[at + 1] and values[at + 1] >= last_total:
                    stands = False  # a slip, which the next total fixes
                elif total < last_total / 2:
                    held = 0  # the counter was reset, as at the start of a season
                else:
                    _take_back(-rise, rises[:held], places, values)
            if stands:
                last_day, last_total = ends[at], total
        if is_point and days[at] == 1 and 7 <= ends[at] - covered <= 31:
            days[at] = ends[at] - covered  # a weekly census stands for its week
        if not is_point and days[at] and ends[at] - days[at] < covered:
            _remove_overlap(periods, at, covered)
            if is_total[at]:
                places[held - 1] = -1
        if days[at]:
            covered = ends[at]


@inline
def _leave_out(periods: Periods, at: int, mark: int) -> None:
    periods.days[at], periods.values[at], periods.below[at], periods.marks[at] = 0, np.nan, 0, mark


@inline
def _remove_overlap(periods: Periods, at: int, covered: int) -> None:
    """Keep what a period adds to those inside it. If one straddles its start, that is unknown."""
    ends, days, values = periods.ends, periods.days, periods.values
    start, reached, rest = ends[at] - days[at], covered, values[at]
    for inner in range(at - 1, -1, -1):
        if ends[inner] <= start or (days[inner] and ends[inner] != reached):
            break
        if days[inner]:
            reached, rest = reached - days[inner], rest - values[inner]
    _leave_out(periods, at, _OVERLAP)
    if reached == start and rest >= 0:
        days[at], values[at] = ends[at] - covered, rest


@inline
def _take_back(fall: float, rises: Floats, places: Integers, values: Floats) -> None:
    """Cases struck from the record may be from any time, so all increments shrink alike."""
    whole = running = kept = 0.0
    for rise in rises:
        whole += rise
    if not whole:
        return
    for index in range(len(rises)):
        running += rises[index]
        before, kept = kept, np.rint(running * max(0.0, 1 - fall / whole))
        rises[index] = kept - before
        if places[index] >= 0:
            values[places[index]] = rises[index]
