"""Which counts may be faults of reporting, such as a backlog dumped on one day.

A count far from those before it is only *suspect*: the model weighs it as the epidemic's own or as
a fault, whichever explains it better. A run of them stops being suspect, so a real change can
never be explained away for long.
"""

import numpy as np

from osmc.inference.arrays import Floats, Integers, Mask

FAULT_CHANCE = 0.02
DAILY_FACTOR, WEEKLY_FACTOR = 1.5, 2.5
STALE_DAYS = 35
TELLING_SHARE = 0.3
"""A day on which less than this is reported says little about the level."""


def suspects(
    values: Floats, exposure: Floats, ends: Integers, days: Integers
) -> tuple[Floats, Floats]:
    """For counts that are all known: each one's log-density as a fault, and the level it shows.

    `exposure` is what a count would be at a level of 1. The density is −∞ unless it is suspect.
    """
    rates, telling = values / exposure, exposure >= TELLING_SHARE
    earlier: Integers = np.cumsum(telling) - telling
    told = np.append(np.full(7, np.nan), rates[telling])
    recent = told[earlier[:, None] + np.arange(7)]
    level = np.sort(recent[:, -3:], axis=1)[:, 1]
    since = np.append([0] * 3, ends[telling])[earlier]
    has_past = (earlier >= 3) & (ends - since <= np.maximum(STALE_DAYS, 5 * days))
    expected = np.where(has_past, level, np.nan) * exposure

    weekly = days >= 7
    factor, gap = np.where(weekly, WEEKLY_FACTOR, DAILY_FACTOR), np.sqrt(values) - np.sqrt(expected)
    high, low = (values > factor * expected) & (gap > 2), (factor * values < expected) & (gap < -2)
    suspect = _early_in_run(high, weekly) | _early_in_run(low, weekly)
    # An explosive rise or fall leaves the median behind, and is no fault if it is steady.
    steps = np.diff(np.log(np.column_stack([recent[:, -3:], rates]) + 0.5), axis=1)
    steady = (steps * np.sign(steps[:, 2:]) > np.log(1.3)).all(axis=1)
    suspect &= ~(steady & (np.abs(steps[:, 2] - steps[:, 1]) < np.log(2)))
    # A feed that is down often sends zeros, and may do so for some days.
    usual = np.nan_to_num(recent).mean(axis=1)
    silent = (values == 0) & ~weekly & (usual * exposure >= 10) & has_past
    level = np.where(silent, np.maximum(level, usual), level)

    scale = level * exposure + 1  # of a Lomax distribution, whose tail reaches any dump
    density = np.log(FAULT_CHANCE * scale / ((values + scale) * (values + scale + 1)))
    suspect |= silent
    doubtful = suspect | (~telling & has_past)
    return np.where(suspect, density, -np.inf), np.where(doubtful, level, rates)


def _early_in_run(deviant: Mask, weekly: Mask) -> Mask:
    padded = np.append([False, False], deviant)
    return deviant & ~(padded[1:-1] & (padded[:-2] | weekly))  # type: ignore[no-any-return]
