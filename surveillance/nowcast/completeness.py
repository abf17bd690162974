"""How much of each count has been reported, as the model should take it.

The model sees counts as they will stand after `settle_days`, so that a release changes no older
date. What comes later still is in the nowcast, and is a factor on the forecast.
"""

import datetime as dt
import zlib
from typing import NamedTuple

import numpy as np

from osmc.inference.arrays import Floats, Integers
from osmc.surveillance.counts.vintages import Vintages
from osmc.surveillance.nowcast.delay import LearnedDelay

NEVER = dt.date.max.toordinal()
LEAST_DATES = 3
OFTEN_REVISED = 0.1
"""Revisions for each recent date, at an age or beyond it."""
NEGLIGIBLE = 0.02
"""A smaller correction is not worth publishing the last weeks again at every release."""


class Lateness(NamedTuple):
    """A signal's delay, and where each of its dates stands in it.

    Attributes:
        ages: In days, at the newest release.
        set_aside: How far each date's newest count is above the one that the model uses.
        late_growth: The factor by which counts grow after `settle_days`.
        unit: The intensity that one of the delay's counts stands for, or 1 for a true count.
    """

    delay: LearnedDelay
    ages: Integers
    set_aside: Floats
    late_growth: float
    unit: float

    def completeness(self, dates: Integers, settle_days: int) -> tuple[Floats, Floats]:
        """Each date's share of what it will be once settled, and that share's relative variance."""
        shares, variances = np.ones(len(dates)), np.zeros(len(dates))
        young = (self.ages < min(settle_days, self.delay.longest)).nonzero()[0]
        share = self.delay.shares(dates[young], self.ages[young], settle_days)
        variance = self.delay.variances(dates[young], self.ages[young], settle_days).clip(max=4)
        matters = (abs(share - 1) >= NEGLIGIBLE) | (variance >= (2 * NEGLIGIBLE) ** 2)
        shares[young[matters]], variances[young[matters]] = share[matters], variance[matters]
        return shares, variances

    def checksum(self) -> int:
        """Of all that a nowcast depends on, beyond the counts that the model uses."""
        parts = [each for pace in self.delay.paces for each in (*pace.hazards, *pace.spread)]
        by_date = self.delay.unforeseen(self.ages), self.ages, self.set_aside
        return zlib.crc32(b"".join(each.tobytes() for each in (*parts, *by_date)))


def lateness_of(
    vintages: Vintages, rows: Integers, delay: LearnedDelay, settle_days: int, unit: float
) -> Lateness:
    """`rows` has the vintage of each date that the model uses."""
    dates, values = vintages.dates[rows].astype(np.intp), vintages.values
    newest = vintages.dates.searchsorted(vintages.dates[rows], "right") - 1
    ages = np.maximum(delay.now - dates, 0)
    # A count corrected since the release is as much older as it has grown.
    for at in ((vintages.known_on[newest] > delay.now) & (ages < delay.longest)).nonzero()[0]:
        row = newest[at]
        if row and vintages.dates[row - 1] == dates[at] and values[row - 1] > 0 and values[row] > 0:
            oldest = np.clip(vintages.known_on[row] - dates[at], ages[at], delay.longest)
            shares = delay.shares(dates[at : at + 1], np.arange(ages[at], oldest + 1))
            ages[at] += abs(np.log(shares / shares[0] * values[row - 1] / values[row])).argmin()
    settled = delay.shares(dates[-7:], np.full(len(dates[-7:]), settle_days)).mean()
    set_aside = np.nan_to_num(values[newest] - values[rows]) * unit
    return Lateness(delay, ages, set_aside, float(1 / settled), unit)


def first_unsettled(vintages: Vintages, now: int, settle_days: int) -> int:
    """The first day whose count is young enough that such counts are still often revised."""
    dates = vintages.dates
    start = max(int(dates.searchsorted(np.int32(now - 2 * settle_days - 7))), 1)
    is_revision = dates[start:] == dates[start - 1 : -1]
    ages = (vintages.known_on[start:] - dates[start:])[is_revision]
    ages = np.sort(ages[ages <= settle_days])
    often = max(LEAST_DATES, int(OFTEN_REVISED * (len(is_revision) - is_revision.sum())))
    return now + 1 - int(ages[-often]) if len(ages) >= often else NEVER
