"""One signal's counts, with all that is known about how each was reported."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from osmc.inference.arrays import Floats, Integers, Mask
from osmc.inference.model.signals import SignalSpec
from osmc.schemas.observation import Observation
from osmc.surveillance.counts.completeness import completeness
from osmc.surveillance.counts.outliers import suspects
from osmc.surveillance.counts.periods import Mark, current_vintages, periods_of
from osmc.surveillance.counts.weekdays import weekday_effects

SILENT_DAYS = 28


@dataclass(frozen=True, kw_only=True)
class Counts:
    """Each array has an entry for each reported date, in order.

    Attributes:
        ends: The dates, as ordinals.
        days: The length of each period, or 0 where an observation gives none that can be used.
        below: The bound of a suppressed count, or 0.
        reporting_fraction: The weekday's effect times `completeness`.
        extra_dispersion: The relative variance of `reporting_fraction`.
        outlier: The count's log-density as a fault of reporting.
        level: The rough count for one day, or the occupancy; NaN where nothing is known.
        weekdays: Each day's effect and its relative variance, from six days before the first.
    """

    signal: SignalSpec
    ends: Integers
    days: Integers
    values: Floats
    below: Floats
    marks: Integers
    completeness: Floats
    reporting_fraction: Floats
    extra_dispersion: Floats
    outlier: Floats
    level: Floats
    weekdays: Floats

    def reporting_period(self, today: int) -> tuple[int, int]:
        """As of a day: the end of the last period, and the days that the next will likely cover."""
        periods = np.flatnonzero((self.days > 0) & (self.ends <= today))[-5:]
        if not periods.size:
            return today, 1
        median = np.sort(self.days[periods])[(periods.size - 1) // 2]
        return int(self.ends[periods[-1]]), int(median)

    def weekdays_after(self, today: int, days: Integers) -> Floats:
        """For later days, the effects and variances of the last week that was reported by a day."""
        last = self.ends[max(int(self.ends.searchsorted(today, "right")) - 1, 0)]
        return self.weekdays[:, last - self.ends[0] + (days - last - 1) % 7]

    def without_faults(self) -> Self:
        """With each suspect count replaced by what the level before it would have given."""
        usual = self.level * self.reporting_fraction * (1 if self.signal.is_stock else self.days)
        return replace(self, values=np.where(np.isfinite(self.outlier), usual, self.values))

    def by_week(self) -> Self:
        """Only the totals of whole weeks, on every seventh day from the first, and uncorrected."""
        known = ~np.isnan(self.values)
        before = np.searchsorted(self.ends, self.ends - 7, "right")
        sums, days = (
            np.cumsum(np.append(0, np.where(known, v, 0))) for v in (self.values, self.days)
        )
        whole = (days[1:] - days[before] == 7) & ((self.ends - self.ends[0]) % 7 == 0)
        values = self.values if self.signal.is_stock else sums[1:] - sums[before]
        return replace(
            self,
            values=np.where(whole, values, np.nan),
            below=np.zeros(len(values)),
            completeness=np.ones(len(values)),
        )


def counts_of(observations: Sequence[Observation], settle_days: int) -> Counts:
    """From observations by date and `as_of`. A parent's settled counts are not revised."""
    signal = SignalSpec(observations[0].signal)
    latest = current_vintages(observations, settle_days if signal.is_parent else None)
    signal = signal._replace(is_stock=latest[0].kind == "occupancy")
    rows = [(p.end, p.days, p.marks, p.value, p.below) for p in periods_of(latest)]
    table = np.array(rows).T
    (ends, days, marks), (values, below) = table[:3].astype(np.intp), table[3:]
    complete, extra_dispersion = completeness(observations, ends, settle_days)
    fraction, weekdays = complete.copy(), np.full((2, ends[-1] - ends[0] + 7), [[1.0], [0.0]])
    guesses = np.where(below > 0, (below - 1) / 2, values)

    if (daily := days == 1).any():
        places = ends[daily] - ends[0]
        series = np.full(ends[-1] - ends[0] + 1, np.nan)
        series[places] = (guesses / complete)[daily]
        effects, variances = weekday_effects(series)
        fraction[daily] *= effects[places]
        extra_dispersion[daily] += variances[places]
        weekdays[:, 6:] = effects, variances

    known = ~np.isnan(guesses)
    exposure = fraction if signal.is_stock else fraction * days
    outlier, level = np.full(len(ends), -np.inf), np.full(len(ends), np.nan)
    outlier[known], level[known] = suspects(
        guesses[known], exposure[known], ends[known], days[known]
    )
    outlier[below > 0] = -np.inf
    marks[known] |= Mark.REINTRODUCED * _after_silence(values[known], days[known])
    return Counts(
        signal=signal,
        ends=ends,
        days=days,
        values=values,
        below=below,
        marks=marks,
        completeness=complete,
        reporting_fraction=fraction,
        extra_dispersion=extra_dispersion,
        outlier=outlier,
        level=level,
        weekdays=weekdays,
    )


def _after_silence(values: Floats, days: Integers) -> Mask:
    """The first counts after a long run of zeros, whose Rt cannot tell imports from spread."""
    elapsed, cases = np.cumsum(days), np.flatnonzero(values != 0)
    silence = elapsed[cases] - days[cases] - np.append(0, elapsed[cases])[:-1]
    broken = np.full(len(values), -np.inf)
    broken[cases] = np.where(silence >= SILENT_DAYS, elapsed[cases], -np.inf)
    return (values > 0) & (elapsed - np.maximum.accumulate(broken) < 7)
