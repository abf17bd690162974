"""The reporting triangle: how each recent count changed from one release to the next."""

from typing import NamedTuple

import numpy as np

from osmc.inference.arrays import Floats, Integers, Mask
from osmc.surveillance.counts.vintages import CUMULATIVE, Vintages

LONGEST_DELAY = 150
HALF_LIFE_DAYS, HALF_LIFE_RELEASES, HALF_LIVES = 21, 8, 4
"""A release's weight halves in whichever is longer, and it is forgotten after some halvings."""
LEAST_DATES, LEAST_RELEASES = 3, 2
"""Fewer revisions than this are no habit."""
USUAL_SHARE, UNUSUAL_FACTOR, UNUSUAL_CASES = 0.1, 5, 20
"""A release that changes counts by so many times, and so many cases more than, what this share of
releases reach is a one-off, such as a mended typo. The further beyond, the less it counts."""
_AGE_BANDS = np.array([2, 4, 8, 16, 32, 64])


class Changes(NamedTuple):
    """Rises or falls. Each entry is one date, between two releases that follow one another.

    Attributes:
        younger, older: The date's age in days at each of the two.
        moved: The cases that were added, or struck out.
        stayed: The cases that both releases have.
        weights: Newer releases count for more.
    """

    dates: Integers
    younger: Integers
    older: Integers
    moved: Floats
    stayed: Floats
    weights: Floats

    def where(self, kept: Mask) -> "Changes":
        return Changes._make(column[kept] for column in self)

    @property
    def longest(self) -> int:
        """The greatest age at which counts change, or 0 if they have no habit of changing."""
        dates, ages = self.dates[self.moved > 0], self.older[self.moved > 0]
        is_habit = len(set(dates)) >= LEAST_DATES and len(set(dates + ages)) >= LEAST_RELEASES
        if not is_habit:
            return 0
        # Counts that still change at the greatest ages seen will not stop just there.
        is_cut_short = ages.max() > 0.8 * self.older.max()
        return min(int(ages.max()) * (1 + is_cut_short), LONGEST_DELAY)


def rises_and_falls(vintages: Vintages, has_as_of: Mask, now: int) -> tuple[Changes, Changes]:
    """As of the release of day `now`."""
    releases, half_life = _releases(vintages, has_as_of, now)
    dates, counts = _counts_at(vintages, releases)
    ages = np.maximum(releases - dates[:, None], 0)
    usable = ~np.isnan(counts[:, :-1] + counts[:, 1:]) & (ages[:, 1:] > ages[:, :-1])
    rows, columns = (usable & (ages[:, 1:] <= LONGEST_DELAY)).nonzero()
    before, after = counts[rows, columns], counts[rows, columns + 1]
    weights = 0.5 ** ((now - releases[1:]) / half_life)
    # Scaled so that their sum is the number of releases that they are worth.
    weights *= weights.sum() / max(np.square(weights).sum(), 1e-9)
    younger, older, stayed = ages[rows, columns], ages[rows, columns + 1], np.minimum(before, after)

    def changes(moved: Floats) -> Changes:
        moved = _without_one_offs(moved, (stayed + 1) * (older - younger), older, columns)
        return Changes(dates[rows], younger, older, moved, stayed, weights[columns])

    return changes(after - stayed), changes(before - stayed)


def _releases(vintages: Vintages, has_as_of: Mask, now: int) -> tuple[Integers, float]:
    """The recent days that brought a new date or changed several, and their weights' half-life."""
    start = vintages.dates.searchsorted(np.int32(now - 3 * 366))
    dates, known_on = vintages.dates[start:], vintages.known_on[start:]
    is_new = np.append(True, dates[1:] != dates[:-1])[: len(dates)]
    dated = has_as_of[start:] & (known_on <= now)
    rows = np.bincount(now - np.maximum(known_on, dates)[dated].clip(max=now), 1 + is_new[dated])
    ago = np.append(0, (rows[1:] >= 2).nonzero()[0] + 1)
    half_life = max(HALF_LIFE_DAYS, int(ago[: HALF_LIFE_RELEASES + 1][-1]))
    return now - ago[ago <= HALF_LIVES * half_life][::-1], half_life


def _counts_at(vintages: Vintages, releases: Integers) -> tuple[Integers, Floats]:
    """Dates, and (dates, releases) with each count as it then stood, or NaN."""
    start = vintages.dates.searchsorted(np.int32(releases[0] - LONGEST_DELAY))
    own = Vintages._make(column[start:] for column in vintages)
    is_new = np.append(True, own.dates[1:] != own.dates[:-1])[: len(own.dates)]
    latest = np.full((np.count_nonzero(is_new), len(releases) + 1), -1)
    places = is_new.cumsum() - 1, releases.searchsorted(own.known_on)
    np.maximum.at(latest, places, np.arange(len(is_new)))
    latest = np.maximum.accumulate(latest[:, :-1], axis=1)
    counts = np.append(own.values, np.nan)[latest]
    if (is_total := np.append(own.kinds == CUMULATIVE, False)[latest]).any():
        rises = np.diff(np.where(is_total, counts, np.nan), axis=0, prepend=np.nan)
        counts = np.where(is_total, np.where(rises >= 0, rises, np.nan), counts)
    return own.dates[is_new].astype(np.intp), counts


def _without_one_offs(moved: Floats, at_risk: Floats, ages: Integers, releases: Integers) -> Floats:
    if not moved.any():
        return moved
    shape = len(_AGE_BANDS) + 1, int(releases.max()) + 1
    places = np.ravel_multi_index((_AGE_BANDS.searchsorted(ages), releases), shape)
    totals, sizes = (
        np.bincount(places, each, shape[0] * shape[1]).reshape(shape) for each in (moved, at_risk)
    )
    seen = np.count_nonzero(sizes, axis=1)
    rank = np.minimum(np.maximum(np.ceil(USUAL_SHARE * seen).astype(np.intp), 2), seen)
    usual = np.sort(totals / np.maximum(sizes, 1), axis=1)[np.arange(shape[0]), -rank]
    most = UNUSUAL_FACTOR * usual[:, None] * sizes + UNUSUAL_CASES
    kept: Floats = moved * np.square(most / np.maximum(totals, most)).take(places)
    return kept
