"""How far the changes in counts have strayed from the fitted hazards, beyond chance."""

from typing import NamedTuple

import numpy as np

from osmc.inference.arrays import Floats, Integers
from osmc.surveillance.nowcast.hazards import Hazards
from osmc.surveillance.nowcast.triangle import Changes

AGES = np.array([0, 2, 7, 14, 28])
"""Errors are measured apart from each of these ages on."""
NEIGHBOUR_DAYS = 7
DRIFT = 2.0
"""The variance of a shared error in the future, as a multiple of that left over by the fit."""
UNSEEN_DRIFT = np.square([0.15, 0.2, 0.25, 0.35, 0.4])
"""The shared variance that is assumed while the releases cover too short a time to show it."""
MOST_DRIFT = 0.25
"""A greater shared variance is that of one upheaval, which says little of the weeks ahead."""
WITHIN_PARENT = 1.5
"""A part's variances are at least so many times those of the whole."""
MARGIN = 1.0
"""The standard errors by which an excess must exceed chance."""


class Spread(NamedTuple):
    """Relative variances of the hazard that is still to come, at each of `AGES`.

    Attributes:
        own: Of one date alone.
        shared: Of all dates together, as when reporting speeds up.
    """

    own: Floats
    shared: Floats

    def at(self, ages: Integers) -> "Spread":
        band = AGES.searchsorted(ages, "right") - 1
        return Spread(self.own[band], self.shared[band])

    def within(self, parent: "Spread") -> "Spread":
        """A small stream cannot measure its errors, and they are greater than its parent's."""
        pairs = zip(self, parent, strict=True)
        return Spread._make(np.maximum(own, WITHIN_PARENT * whole) for own, whole in pairs)


NO_SPREAD = Spread(np.zeros(len(AGES)), np.zeros(len(AGES)))


class Residuals(NamedTuple):
    """For each change: its excess over the fit, that excess's variance by chance alone, and what
    it would be if the hazard were higher by a factor of e."""

    excess: Floats
    chance: Floats
    size: Floats


def residuals(changes: Changes, hazards: Hazards) -> Residuals:
    hazard = hazards.ahead(changes.dates, changes.younger)
    hazard -= hazards.ahead(changes.dates, changes.older)
    cases, staying = changes.moved + changes.stayed, np.exp(-hazard)
    expected = cases * (1 - staying)
    return Residuals(changes.moved - expected, expected * staying, cases * staying * hazard)


def clumping(changes: Changes, left: Residuals) -> Floats:
    """For each change, how many times more those of its age vary than single cases would."""
    band = AGES.searchsorted(changes.younger, "right") - 1
    seen, chance = (np.bincount(band, each) for each in (np.square(left.excess), left.chance))
    return np.maximum((seen + 1) / (chance + 1), 1)[band]


def measure_spread(changes: Changes, hazards: Hazards) -> Spread:
    if not len(changes.dates):
        return NO_SPREAD
    left = residuals(changes, hazards)
    own, shared = _past_errors(changes, left)
    # Reporting that is as regular as chance allows gives no reason to expect a drift.
    irregular = np.clip(3 * (np.square(left.excess).sum() / (left.chance.sum() + 1) - 1.2), 0, 1)
    record = (changes.dates + changes.older).max() - (changes.dates + changes.younger).min()
    unseen = max(1 - (record / len(hazards.table)) ** 2, 0)
    shared = np.maximum(DRIFT * shared, irregular * unseen * UNSEEN_DRIFT)
    return Spread(own, np.minimum(shared, MOST_DRIFT))


def _past_errors(changes: Changes, left: Residuals) -> Spread:
    days = changes.dates - changes.dates[0]
    shape = len(AGES), int(days[-1]) + 1
    places = np.ravel_multi_index((AGES.searchsorted(changes.younger, "right") - 1, days), shape)
    # Each date's changes from each age on.
    excess, chance, size = (
        np.bincount(places, each, shape[0] * shape[1]).reshape(shape)[::-1].cumsum(axis=0)[::-1]
        for each in left
    )

    def with_neighbours(values: Floats) -> Floats:
        sums = values.cumsum(axis=1)
        ahead = sums.take(np.arange(shape[1]) + NEIGHBOUR_DAYS, axis=1, mode="clip") - sums
        return (values * ahead).sum(axis=1)  # type: ignore[no-any-return]

    beyond = (np.square(excess) - chance).sum(axis=1)
    beyond -= MARGIN * np.sqrt(2 * np.square(chance).sum(axis=1))
    together = with_neighbours(excess) - MARGIN * np.sqrt(with_neighbours(chance))
    whole = np.maximum(beyond, 0) / (np.square(size).sum(axis=1) + 1)
    shared = np.clip(together / (with_neighbours(size) + 1), 0, whole)
    return Spread(whole - shared, shared)
