"""Which counts may be faults of reporting, such as a backlog dumped on one day.

A count far from those before it is only *suspect*: the model weighs it as the epidemic's own or as
a fault, whichever explains it better. A run of them stops being suspect, so a real change can
never be explained away for long.
"""

import math

import numpy as np

from osmc.inference.arrays import Floats, Integers
from osmc.inference.kernels.compiling import inline, kernel

FAULT_CHANCE = 0.02
CERTAIN_FAULT = 0.0
"""As a log-density, it leaves a count no more weight than a missing one has."""
DAILY_FACTOR, WEEKLY_FACTOR = 1.5, 2.5
STALE_DAYS = 35
TELLING_SHARE = 0.3
"""A day on which less than this is reported says little about the level."""
_LOG_STEEP, _LOG_TWO = math.log(1.3), math.log(2)


def suspects(
    values: Floats, exposure: Floats, ends: Integers, days: Integers
) -> tuple[Floats, Floats]:
    """Each count's log-density as a fault, and the level it shows. NaN is passed over.

    `exposure` is what a count would be at a level of 1. The density is −∞ unless it is suspect.
    """
    densities, levels = np.full(len(values), -np.inf), np.full(len(values), np.nan)
    told = np.zeros((2, len(values) + 7))
    _judge(values, exposure, (ends, days), told, densities, levels)
    return densities, levels


@kernel
def _judge(
    values: Floats,
    exposure: Floats,
    periods: tuple[Integers, Integers],
    told: Floats,
    densities: Floats,
    levels: Floats,
) -> None:
    """`told` is zeros. After the first seven, it takes the rate and end of each telling count."""
    (ends, days), rates, dates = periods, told[0], told[1]
    stop, run, side_before = 7, 0, 0
    for at in range(len(values)):
        value, weekly = values[at], days[at] >= 7
        if np.isnan(value):
            continue
        rate, telling = value / exposure[at], exposure[at] >= TELLING_SHARE
        levels[at], side = rate, 0
        if stop >= 10 and ends[at] - dates[stop - 3] <= max(STALE_DAYS, 5 * days[at]):
            a, b, c = rates[stop - 3], rates[stop - 2], rates[stop - 1]
            level = max(min(a, b), min(max(a, b), c))
            side = _side(value, level * exposure[at], WEEKLY_FACTOR if weekly else DAILY_FACTOR)
            run = run + 1 if side == side_before else 1
            suspect = side != 0 and run <= (1 if weekly else 2) and not _is_steady(a, b, c, rate)
            # A feed that is down often sends zeros, and may do so for some days.
            if value == 0 and not weekly:
                usual = _mean(rates[stop - 7 : stop])
                if usual * exposure[at] >= 10:
                    suspect, level = True, max(level, usual)
            if suspect:
                # The scale of a Lomax distribution, whose tail reaches any dump.
                scale = level * exposure[at] + 1
                spread = (value + scale) * (value + scale + 1)
                densities[at] = np.log(FAULT_CHANCE * scale / spread)
            if suspect or not telling:
                levels[at] = level
        side_before = side
        if telling:
            rates[stop], dates[stop] = rate, ends[at]
            stop += 1


@inline
def _side(value: float, expected: float, factor: float) -> int:
    """1 for a count far above what was expected, −1 for one far below, and 0 otherwise."""
    if value > factor * expected and np.sqrt(value) - np.sqrt(expected) > 2:
        return 1
    if factor * value < expected and np.sqrt(value) - np.sqrt(expected) < -2:
        return -1
    return 0


@inline
def _is_steady(a: float, b: float, c: float, d: float) -> bool:
    """An explosive rise or fall leaves the median behind, and is no fault if it is steady."""
    a, b, c, d = np.log(a + 0.5), np.log(b + 0.5), np.log(c + 0.5), np.log(d + 0.5)
    sign = 1.0 if d > c else -1.0
    slowest: float = min(sign * (b - a), sign * (c - b), sign * (d - c))
    return slowest > _LOG_STEEP and abs((d - c) - (c - b)) < _LOG_TWO


@inline
def _mean(values: Floats) -> float:
    total = 0.0
    for value in values:
        total += value
    return total / len(values)
