"""The day-of-week effect, learned from the weeks before each day.

A day's ratio to the mean of the week around it is free of the epidemic's trend. Each weekday's
effect is a fading average of its ratios, shrunk towards 1 as far as the evidence for any pattern
warrants, with a gamma distribution for what is still unknown.
"""

import numpy as np

from osmc.inference.arrays import Floats, Integers
from osmc.inference.kernels.compiling import inline, kernel

WEEKLY_FADE = 0.85
DAILY_FADE = WEEKLY_FADE ** (1 / 7)
FIRST_VARIANCE, FIRST_WEIGHT = 0.04, 3.0
"""The variance between weekdays before any is seen, and how many ratios that guess is worth."""
LEAST_SHARE = 0.01
STEEP = 2.5
"""The factor between two weeks beyond which their mean is no longer the level in their middle."""


def period_effects(rates: Floats, ends: Integers, days: Integers) -> tuple[Floats, Floats, Floats]:
    """For counts at these rates a day: their effects and relative variances, and each day's.

    The days' are two rows, from six days before the first end. A week or more has no effect.
    """
    effects, variances = np.ones(len(ends)), np.zeros(len(ends))
    by_day = np.zeros((2, ends[-1] - ends[0] + 7))
    by_day[0] = 1
    if (short := ((days > 0) & (days < 7)).nonzero()[0]).size:
        lengths = days[short]
        firsts = np.cumsum(lengths) - lengths
        places = np.repeat(ends[short] - ends[0] + 7 - lengths - firsts, lengths)
        places += np.arange(len(places))
        daily = np.full(by_day.shape[1], np.nan)
        daily[places] = np.repeat(rates[short], lengths)
        by_day[:, 6:] = weekday_effects(daily[6:])
        effects[short] = np.add.reduceat(by_day[0, places], firsts) / lengths
        variances[short] = by_day[1, places[firsts + lengths - 1]]
    return effects, variances, by_day


def weekday_effects(daily: Floats) -> tuple[Floats, Floats]:
    """Each day's effect and its relative variance. NaN marks a day with no count."""
    effects, variances = np.ones(len(daily)), np.full(len(daily), FIRST_VARIANCE)
    # A ratio draws on the six days after it, so it first serves a week later.
    ratios, weights = np.zeros((2, max(len(daily) - 7, 0)))
    _fill_ratios(daily, np.zeros((3, len(daily) + 7)), ratios, weights)
    _fill_effects(ratios, weights, np.zeros((4, 7)), effects[7:], variances[7:])
    return effects, variances


@kernel
def _fill_ratios(daily: Floats, work: Floats, ratios: Floats, weights: Floats) -> None:
    """Each day's ratio, and its precision if the counts vary by 10% beyond Poisson's noise."""
    # The running sums begin with a week of zeros.
    counts, counts_so_far, days_so_far = work[0], work[1], work[2]
    for day in range(len(daily)):
        usable = _is_usable(daily, day)
        counts[day] = daily[day] if usable else 0.0
        counts_so_far[day + 7] = counts_so_far[day + 6] + counts[day]
        days_so_far[day + 7] = days_so_far[day + 6] + usable
    for day in range(3, len(ratios)):
        usable = days_so_far[day + 7] > days_so_far[day + 6]
        days = days_so_far[day + 10] - days_so_far[day + 3]
        level = (counts_so_far[day + 10] - counts_so_far[day + 3]) / max(days, 1.0)
        if usable and days >= 4 and level > 0 and not _is_steep(daily, day):
            ratios[day], weights[day] = counts[day] / max(level, 1e-9), level / (1 + 0.01 * level)


@inline
def _is_steep(daily: Floats, day: int) -> bool:
    """A step or an explosion around a day would pass for the effect of its weekday."""
    before = after = 0.0
    for lag in range(7):
        # Two days a week apart share their weekday's effect.
        if day >= lag and not np.isnan(daily[day - lag] + daily[day - lag + 7]):
            before, after = before + daily[day - lag], after + daily[day - lag + 7]
    return max(before, after) > STEEP * min(before, after) + 10


@inline
def _is_usable(daily: Floats, day: int) -> bool:
    """One dump would spoil the ratios of its whole week."""
    if daily[day] <= 10:
        return True
    for other in range(max(day - 7, 0), min(day + 4, len(daily))):
        if other != day and daily[day] <= 4 * daily[other] + 10:
            return True
    return False


@kernel
def _fill_effects(
    ratios: Floats, weights: Floats, by_weekday: Floats, effects: Floats, variances: Floats
) -> None:
    """The effects as known after each ratio. `by_weekday` is four rows of zeros to work in."""
    weight, total = by_weekday[0], by_weekday[1]
    excess_a_week_ago, seen_a_week_ago = by_weekday[2], by_weekday[3]
    gaps = pairs = evidence = excess = seen = 0.0
    for day in range(len(ratios)):
        at = day % 7
        weight[at] = WEEKLY_FADE * weight[at] + weights[day]
        total[at] = WEEKLY_FADE * total[at] + weights[day] * ratios[day]

        # How much more a weekday's ratio varies from week to week than its precision says.
        gaps, pairs = DAILY_FADE * gaps, DAILY_FADE * pairs
        if day >= 7:
            now, before, least = ratios[day], ratios[day - 7], min(weights[day], weights[day - 7])
            gaps += min(least * np.square(now - before) / (now + before + 1e-9), 50.0)
            pairs += least > 0 and now + before > 0
        noise = max((2 + gaps) / (2 + pairs), 0.05)

        # How much the last seven days' effects differ from 1, beyond that noise.
        if weight[at] > 0.5:
            excess += np.square(total[at] / (weight[at] + 1e-9) - 1) - noise / (weight[at] + 1e-9)
            seen += 1
        between = (excess - excess_a_week_ago[at]) / max(seen - seen_a_week_ago[at], 1.0)
        excess_a_week_ago[at], seen_a_week_ago[at] = excess, seen

        evidence = DAILY_FADE * evidence + min(weights[day] / 5, 1.0)
        variance = FIRST_VARIANCE * FIRST_WEIGHT + max(between, 0.0) * evidence
        precision = (FIRST_WEIGHT + evidence) / variance
        shape = precision + total[at] / noise
        effects[day] = max(shape / (precision + weight[at] / noise), LEAST_SHARE)
        variances[day] = 1 / shape
