"""Joint paths of weekly values, and what only joint paths can tell: peaks and first passages."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from osmc.inference.arrays import Floats, Integers
from osmc.schemas.errors import InputError
from osmc.schemas.results import SamplePaths
from osmc.surveillance.results.forecasts import Paths
from osmc.surveillance.results.summaries import rounded


@dataclass(frozen=True)
class Trajectories:
    """One signal's draws, of shape (periods, draws). Each column is one course of the epidemic."""

    ends: list[dt.date]
    days: list[int]
    draws: Floats

    @classmethod
    def over(cls, paths: Paths, periods: Iterable[tuple[int, int]]) -> Self:
        """For periods given as (last day, days). Those of which nothing is known are dropped."""
        totals = {period: paths.total(*period) for period in periods}
        known = {period: row for period, row in totals.items() if np.isfinite(row).all()}
        draws = np.array([*known.values()]).reshape(len(known), paths.draws.shape[1])
        return cls([dt.date.fromordinal(end) for end, _ in known], [n for _, n in known], draws)

    @classmethod
    def ahead(cls, paths: Paths, weeks: int) -> Self:
        """The coming weeks, or the signal's own periods if none of them is shorter than a week."""
        last = paths.today + 7 * weeks
        if paths.days.min() < 7:
            return cls.over(paths, ((end, 7) for end in range(paths.today + 7, last + 1, 7)))
        own = zip(paths.ends.tolist(), paths.days.tolist(), strict=True)
        return cls.over(paths, ((end, days) for end, days in own if end - days < last))

    @classmethod
    def behind(cls, paths: Paths, since: dt.date) -> Self:
        """The periods that lead up to `ahead`, from the first to end on or after a date."""
        first = since.toordinal()
        if paths.days.min() < 7:
            return cls.over(paths, [(end, 7) for end in range(paths.today, first - 1, -7)][::-1])
        own = zip(paths.past.ends.tolist(), paths.past.days.tolist(), strict=True)
        return cls.over(paths, ((end, days) for end, days in own if days and end >= first))

    def followed_by(self, later: Self) -> Self:
        draws = np.vstack([self.draws, later.draws])
        return type(self)(self.ends + later.ends, self.days + later.days, draws)

    def peak_sizes(self) -> Floats:
        """Each path's highest value."""
        return self.draws.max(axis=0)  # type: ignore[no-any-return]

    def peak_chances(self) -> Floats:
        """The chance that each period is the highest. Periods that tie in a path share it."""
        is_peak = self.draws == self.peak_sizes()
        return (is_peak / is_peak.sum(axis=0)).mean(axis=1)  # type: ignore[no-any-return]

    def exceedance(self, threshold: float) -> tuple[Floats, Floats]:
        """For each period, the chance of being at the threshold or above: then, and by then."""
        reached = self.draws >= threshold
        return reached.mean(axis=1), np.logical_or.accumulate(reached).mean(axis=1)


def representative(trajectories: Iterable[Trajectories], count: int) -> Integers:
    """Which draws to publish as samples: whole paths, evenly spread from the lowest to the highest.

    Their quantiles are therefore nearer to those of all the draws than a random choice's would be.
    They come in the draws' own order, so that the first few are not the lowest.
    """
    draws = np.vstack([each.draws for each in trajectories])
    if count > (total := draws.shape[1]):
        raise InputError(
            f"{count:,} samples are wanted, and a forecast has {total:,} paths. Set "
            f"inference.n_theta to {count // 4 + 4:,} or more."
        )
    heights = sum((np.sort(row).searchsorted(row) for row in draws), np.zeros(total))
    places = ((np.arange(count) + 0.5) * total / count).astype(np.intp)
    return np.sort(heights.argsort(kind="stable")[places])


def sample_paths(paths: Mapping[str, Paths], weeks: int, count: int) -> dict[str, SamplePaths]:
    """For a forecast event. The n-th path of every signal is of the same epidemic."""
    ahead = {signal: Trajectories.ahead(own, weeks) for signal, own in paths.items()}
    if not ahead:
        return {}
    chosen = representative(ahead.values(), count)
    return {
        signal: SamplePaths(own.ends, own.days, rounded(own.draws[:, chosen].T).tolist())
        for signal, own in ahead.items()
    }
