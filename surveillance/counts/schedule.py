"""Reports that hold the days since the last one, in a feed that has a date for each day.

A source may report on some weekdays only, or skip a holiday, and leave the days between zero, empty
or absent. Each such gap has two readings: the report after it holds those days, or holds only its
own. Three things speak for the first: the gap recurs each week, zeros are absurd at that level, and
the report is larger in proportion. A source keeps its habits for a while, so the gaps are decided
together, as the likeliest path through the two readings (Viterbi's algorithm).
"""

import math
from typing import NamedTuple

import numpy as np

from osmc.inference.arrays import Floats, Integers, Mask
from osmc.inference.kernels.compiling import inline, kernel
from osmc.surveillance.counts.periods import Mark, Periods

LONGEST_SPAN = 35
"""The most days that one report is taken to hold."""
ENOUGH_EVIDENCE = 7.0
"""In log odds, as all evidence is here: what it takes to believe that reports hold their gaps."""
MOST_FOR_RECURRING = 4.5
MANY = 10
"""A smaller report may be one cluster of a rare disease, whose zeros are true."""
LEAST_DAILY, MOST_FOR_ZEROS = 3.0, 6.5
"""The cases a day from which zeros are unlikely, and the most that they count for on their own."""
LEAST_NOISE, DAILY_CHANGE = 0.25, 0.04
"""How far neighbouring reports' logs differ beyond Poisson noise, and for each day between them."""
NOISE_PAIRS = 28
SCHEDULE_GAPS = 3
"""So many held gaps in a row are a schedule, and not a holiday."""


class _Reports(NamedTuple):
    """The rows that are not blank.

    Attributes:
        spans: The days since the report before, or the report's own if it could not hold those.
        is_open: Whether there is no report shortly before it.
        has_zeros: Whether any day of its gap is a zero.
        noise: The variance of the log's change from one report to the next, beyond Poisson's.
    """

    ends: Integers
    days: Integers
    counts: Floats
    spans: Integers
    is_open: Mask
    has_zeros: Mask
    noise: Floats


def accumulate(periods: Periods) -> None:
    """Lengthen, in place, each report that holds its gap, whose rows are then only dates."""
    ends, days, values, below, marks = periods
    is_blank = ~(values > 0) & (below == 0) & (days > 0) & (days < 7)
    rows = (~is_blank).nonzero()[0]
    if len(rows) < 2 or days[rows].sum() > ends[-1] - ends[0] or not (days[rows] == 1).any():
        return
    reports = _reports(periods, rows)
    holding = np.zeros(len(rows), bool)
    _decide(reports, np.zeros(len(rows)), np.zeros((len(rows), 2), np.bool_), holding)
    if not holding.any():
        return
    spans = np.where(holding, reports.spans, reports.days)
    for at in reports.is_open.nonzero()[0].tolist():
        spans[at] = _opening_span(reports, spans, at)
    is_held = spans > reports.days
    runs = np.cumsum(np.diff(holding | is_held, prepend=False))
    is_scheduled = (np.bincount(runs, is_held) >= SCHEDULE_GAPS)[runs]
    days[rows] = spans
    marks[rows[is_held]] |= Mark.ACCUMULATED

    blanks = is_blank.nonzero()[0]
    following = rows.searchsorted(blanks)
    is_awaited = is_scheduled[-7:].any() and _is_awaited(reports, spans, int(ends[-1]))
    starts = np.append(reports.ends - spans, reports.ends[-1] if is_awaited else ends[-1])
    inside = ends[blanks] > starts[following]
    days[blanks[inside]], values[blanks[inside]] = 0, np.nan
    marks[blanks[inside & np.append(is_scheduled, True)[following]]] |= Mark.BETWEEN_REPORTS


def _reports(periods: Periods, rows: Integers) -> _Reports:
    ends, days, below = periods.ends[rows], periods.days[rows], periods.below[rows]
    spans = np.diff(ends, prepend=0)
    is_open = (spans > LONGEST_SPAN) & (days == 1)
    counts = np.where(below > 0, below / 2, periods.values[rows])
    spans = np.where(is_open | (days != 1), days, spans)
    has_zeros = np.diff(np.cumsum(periods.values == 0)[rows], prepend=0) > 0
    noise = _noise(counts, np.where(is_open, 0, spans))
    return _Reports(ends, days, counts, spans, is_open, has_zeros, noise)


def _noise(counts: Floats, spans: Integers) -> Floats:
    """From the last neighbours that span as many days, and so agree under both readings."""
    is_pair = (spans[1:] == spans[:-1]) & (np.minimum(counts[1:], counts[:-1]) > 0)
    later, earlier = counts[1:][is_pair], counts[:-1][is_pair]
    excess = np.minimum(np.square(np.log(later / earlier)), 4.0) - 1 / later - 1 / earlier
    sums = np.cumsum(np.append(0.0, excess))
    stops = np.cumsum(np.append(0, is_pair)).clip(min(NOISE_PAIRS, len(excess)))
    starts = np.maximum(stops - NOISE_PAIRS, 0)
    noise: Floats = (sums[stops] - sums[starts]) / (stops - starts + 2)
    return noise.clip(LEAST_NOISE**2)


def _opening_span(reports: _Reports, spans: Integers, at: int) -> int:
    """A first report holds as many days as its like will, unless its size says fewer."""
    later = slice(at + 1, at + 8)
    is_like = (reports.ends[later] - spans[later] < reports.ends[at] + 7) & (
        reports.ends[later] >= reports.ends[at] + 7
    )
    like = at + 1 + int(is_like.argmax()) if is_like.any() else at
    if like == at or spans[like] == reports.days[like]:
        return 1
    count, span = reports.counts[at], int(spans[like])
    days = span * count / reports.counts[like]
    return max(round(days), 1) if days < span * (0.7 - 2 / math.sqrt(count + MANY)) + 0.5 else span


def _is_awaited(reports: _Reports, spans: Integers, today: int) -> bool:
    """Whether the blank days since the last report are still to be reported."""
    longest = int(spans[-7:].max())
    # A report that is overdue has probably been put off, unless it may have had nothing to tell.
    patience = 2 * longest + 6 if reports.counts[-1] >= MANY else longest - 1
    return bool(longest > 1 and today - reports.ends[-1] <= patience)


@kernel
def _decide(reports: _Reports, sampling: Floats, came_from: Mask, holding: Mask) -> None:
    """Fill `holding` with the likeliest readings. The two arrays before it are to work in."""
    own, held = 0.0, -ENOUGH_EVIDENCE
    for at in range(len(holding)):
        evidence, sampling[at] = _weigh_gap(reports, at)
        own_own = own_held = held_own = held_held = 0.0
        if at and reports.spans[at] + reports.spans[at - 1] > 2:
            variance = sampling[at] + sampling[at - 1]
            own_own = _roughness(reports, at, (reports.days, reports.days), variance)
            own_held = _roughness(reports, at, (reports.days, reports.spans), variance)
            held_own = _roughness(reports, at, (reports.spans, reports.days), variance)
            held_held = _roughness(reports, at, (reports.spans, reports.spans), variance)
        stays, leaves = own - own_own, held - held_own
        enters, holds = own - own_held - ENOUGH_EVIDENCE, held - held_held
        came_from[at, 0], came_from[at, 1] = leaves > stays, holds > enters
        own, held = max(stays, leaves), max(enters, holds) + evidence
    is_holding = held > own
    for at in range(len(holding) - 1, -1, -1):
        holding[at] = is_holding
        is_holding = came_from[at, int(is_holding)]


@inline
def _weigh_gap(reports: _Reports, at: int) -> tuple[float, float]:
    """The evidence that a report holds its gap, apart from its size; and its log's variance."""
    count, span = reports.counts[at], reports.spans[at]
    if reports.is_open[at] or np.isnan(count):
        return 0.0, np.inf
    if span == reports.days[at]:
        return -0.2, 1 / count
    follows, leads = _recurs(reports, at, -1), _recurs(reports, at, 1)
    evidence = 0.0 if leads else -0.5 if count >= MANY else -1.5
    if follows:
        # The same gap a week apart, by chance, at the rate of cases that makes it likeliest.
        chance = (2 / (span + 1)) ** 2 * (1 - 2 / (span + 1)) ** (span - 1)
        evidence = min(-np.log(chance), MOST_FOR_RECURRING) * (1.0 if count >= MANY else 0.5)
    if not reports.has_zeros[at]:
        # Days that are missing each week may be only that, so the size decides wherever it can.
        before = reports.spans[at - 1]
        size_tells = not reports.is_open[at - 1] and max(span, before) >= 2 * min(span, before)
        return min(evidence, 0.0) if size_tells else evidence, 1 / count
    daily = min(count / span, reports.counts[at - 1] / reports.spans[at - 1])
    if daily > LEAST_DAILY:
        evidence += min(2 * np.log(daily / LEAST_DAILY), MOST_FOR_ZEROS)
    # Zeros and the report after them add up to the truth whatever its size, as when a clinic is
    # shut on Sundays. So a habit is always read the same way, and its size left to the weekdays.
    return evidence, np.inf if (follows or leads) and count >= MANY else 1 / count


@inline
def _recurs(reports: _Reports, at: int, step: int) -> bool:
    """Whether the same gap comes a cycle earlier, or later: some whole weeks, or a month."""
    span, found = reports.spans[at], False
    for other in range(at + step, min(max(at + 8 * step, -1), len(reports.ends)), step):
        apart = abs(reports.ends[other] - reports.ends[at])
        if apart == (span + 6) // 7 * 7 or (28 <= apart <= 31 and 28 <= span <= 31):
            found |= reports.is_open[other] or reports.spans[other] == span
            found |= 28 <= span <= 31 and 28 <= reports.spans[other] <= 31
    return found


@inline
def _roughness(
    reports: _Reports, at: int, days: tuple[Integers, Integers], sampling: float
) -> float:
    """Minus the log-density of the change in cases a day from the report before, as Student's t."""
    if sampling == np.inf:
        return 0.0
    change = np.log(reports.counts[at] * days[0][at - 1] / (reports.counts[at - 1] * days[1][at]))
    apart = (reports.spans[at] + reports.spans[at - 1]) / 2
    variance = sampling + reports.noise[at] + (DAILY_CHANGE * apart) ** 2
    return float(4.5 * np.log1p(change**2 / variance / 8))
