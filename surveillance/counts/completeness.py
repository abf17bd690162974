"""How much of a recent count has been reported, learned from how earlier counts grew.

This is the actuaries' chain ladder: for each age, the factor by which counts of that age grew in
one more day, over the last dates for which both are known.
"""

import datetime as dt

import numpy as np

from osmc.inference.arrays import Floats, Integers, Mask
from osmc.inference.kernels.compiling import inline, kernel
from osmc.surveillance.counts.vintages import CUMULATIVE, Vintages

NEVER = dt.date.max.toordinal()
LEARNING_DAYS, LEARNING_PERIODS = 70, 26
LEAST_DATES = 3
OFTEN_REVISED = 0.1
"""Revisions for each recent date, at an age or beyond it."""
NEGLIGIBLE = 0.02
"""A smaller correction is not worth publishing the last weeks again at every release."""


def completeness(
    vintages: Vintages, rows: Integers, now: int, settle_days: int
) -> tuple[Floats, Floats]:
    """For these rows, as of a release: the share reported, and its relative variance."""
    ends = vintages.dates[rows]
    first = min(now - settle_days - LEARNING_DAYS, int(ends[-LEARNING_PERIODS:][0]))
    triangle = np.full((len(ends) - ends.searchsorted(first), settle_days + 1), np.nan)
    start = vintages.dates.searchsorted(np.int32(first))
    recent = Vintages._make(column[start:] for column in vintages)
    _fill_triangle(recent, recent.kinds != CUMULATIVE, now, triangle)
    fractions, variances = np.ones(settle_days + 1), np.zeros(settle_days + 1)
    _ladder(triangle, np.zeros((3, settle_days + 1)), fractions, variances)
    shares = fractions.take(now - ends, mode="clip")
    # A count corrected since the release is as much nearer to complete as it has grown.
    for at in ((vintages.known_on[rows] > now) & (shares < 1)).nonzero()[0]:
        row = rows[at]
        most = fractions.take(vintages.known_on[row] - ends[at], mode="clip")
        if row and vintages.dates[row - 1] == ends[at] and vintages.values[row - 1] > 0:
            grown = shares[at] * vintages.values[row] / vintages.values[row - 1]
            shares[at] = np.fmax(shares[at], np.minimum(grown, most))
    return shares, variances.take(now - ends, mode="clip")


def first_unsettled(vintages: Vintages, now: int, settle_days: int) -> int:
    """The first day whose count is young enough that such counts are still often revised."""
    dates = vintages.dates
    start = max(int(dates.searchsorted(np.int32(now - 2 * settle_days - 7))), 1)
    is_revision = dates[start:] == dates[start - 1 : -1]
    ages = (vintages.known_on[start:] - dates[start:])[is_revision]
    ages = np.sort(ages[ages <= settle_days])
    often = max(LEAST_DATES, int(OFTEN_REVISED * (len(is_revision) - is_revision.sum())))
    return now + 1 - int(ages[-often]) if len(ages) >= often else NEVER


@kernel
def _fill_triangle(vintages: Vintages, usable: Mask, now: int, counts: Floats) -> None:
    """(dates, ages): each count as it stood at each age. The rest are left as they are."""
    dates, row = vintages.dates, -1
    for at in range(len(dates)):
        if at == 0 or dates[at] != dates[at - 1]:
            row += 1
        if usable[at]:
            youngest = max(0, vintages.known_on[at] - dates[at])
            for age in range(youngest, min(now - dates[at] + 1, counts.shape[1])):
                counts[row, age] = vintages.values[at]


@kernel
def _ladder(counts: Floats, sums: Floats, fractions: Floats, variances: Floats) -> None:
    """Each age's share and its relative variance. `sums` is three rows of zeros to work in."""
    _fill_fractions(counts, fractions)

    # How far the counts of each age fell from their share of what they became, beyond chance.
    excess, size, judged = sums[0], sums[1], sums[2]
    for row in range(len(counts)):
        last = len(fractions) - 1
        while last and np.isnan(counts[row, last]):
            last -= 1
        final = counts[row, last] / fractions[last]
        for age in range(last):
            if not np.isnan(counts[row, age]):
                expected = final * fractions[age]
                chance = expected * max(1 - fractions[age] / fractions[last], 0.0)
                excess[age] += np.square(counts[row, age] - expected) - chance
                size[age] += np.square(expected)
                judged[age] += 1

    for age in range(len(fractions)):
        dates, fraction = max(judged[age], 1.0), fractions[age]
        variance = min(max(excess[age] / (size[age] + 1) * (1 + 1 / dates), 0.0), 4.0)
        # A few one-off revisions are no habit, so a correction within its own error is dropped.
        fraction **= max(1 - 3 * variance / dates / (np.square(np.log(fraction)) + 1e-12), 0.0)
        if abs(fraction - 1) < NEGLIGIBLE and variance < (2 * NEGLIGIBLE) ** 2:
            fraction, variance = 1.0, 0.0
        fractions[age], variances[age] = fraction, variance


@inline
def _fill_fractions(counts: Floats, fractions: Floats) -> None:
    product = 1.0
    for age in range(len(fractions) - 2, -1, -1):
        before, after, pairs = 0.0, 0.0, 0
        for row in range(len(counts)):
            if not np.isnan(counts[row, age] + counts[row, age + 1]):
                before += counts[row, age]
                after += counts[row, age + 1]
                pairs += 1
        if pairs >= LEAST_DATES:
            product *= (before + 0.5) / (after + 0.5)
        fractions[age] = min(max(product, 0.01), 2.0)
