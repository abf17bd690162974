"""The pace at which counts change with age, and how well it is known.

This is the actuaries' chain ladder as a regression. Seen backwards in time, each case of a release
was missing from the one before with probability 1 − exp(−H), whatever the size of the epidemic. H
is the sum of a hazard over the days between the two, so releases may come at any intervals. It is
also the logarithm of the factor by which the count grew. Cases that are struck out follow the same
law forwards in time.

The log hazard is a first guess, plus a curve in age, plus effects of weekdays. These have normal
priors, and the posterior is taken as normal about its mode.
"""

import functools
from typing import NamedTuple

import numpy as np

from osmc.inference.arrays import Floats, Integers
from osmc.inference.kernels.compiling import kernel
from osmc.surveillance.nowcast.triangle import LONGEST_DELAY, Changes

_KNOTS = np.array([*range(1, 11), 12, 14, 17, 21, 26, 32, 40, 50, 65, 85, 110, LONGEST_DELAY])
_OWN_WEEKDAYS = 3
"""The youngest ages each have their own weekday effects as well."""
_TOLERANCE, _MOST_STEPS, _LONGEST_STEP = 0.02, 30, 1.5


class PriorSds(NamedTuple):
    """How far the log hazard may lie from its first guess.

    Attributes:
        level: At all ages alike.
        slope: For each unit of log age.
        curve: At one age, and less so at those near it.
        release: On one weekday of release.
        date: For dates of one weekday, at all ages and again at each young one.
    """

    level: float
    slope: float
    curve: float
    release: float
    date: float


class Hazards(NamedTuple):
    """A fit.

    Attributes:
        table: (ages, weekdays of the date): the hazard of the day on which that age is reached.
        root: A square root of the parameters' covariance.
    """

    table: Floats
    root: Floats

    def ahead(self, dates: Integers, ages: Integers, until: int = LONGEST_DELAY) -> Floats:
        """The hazard between each date's age and the age `until`."""
        sums = self.table.cumsum(axis=0)
        first, last = np.minimum(ages, until).clip(max=len(sums) - 1), min(until, len(sums) - 1)
        return sums[last, dates % 7] - sums[first, dates % 7]  # type: ignore[no-any-return]

    def errors(self, dates: Integers, ages: Integers, until: int = LONGEST_DELAY) -> Floats:
        """(dates, causes): how `ahead` moves with each of some independent standard normals."""
        slopes = np.zeros((len(dates), len(self.root)))
        last = min(until, len(self.table) - 1)
        _fill_slopes(self.table, _design(len(self.table)), dates % 7, ages, last, slopes)
        return np.einsum("dp,pc->dc", slopes, self.root)  # type: ignore[no-any-return]


class _Design(NamedTuple):
    """(ages, weekdays, terms): the parameters in each log hazard, and their weights."""

    parameters: Integers
    loads: Floats


@functools.cache
def _design(ages: int) -> _Design:
    age, weekday = np.indices((ages, 7))
    knots = _knots(ages)
    place = np.interp(age, _KNOTS, np.arange(len(_KNOTS)))
    left = place.astype(np.intp)
    young = knots + 14 + 7 * (age - 1).clip(0, _OWN_WEEKDAYS - 1) + weekday
    right = np.minimum(left + 1, knots - 1)
    parameters = left, right, knots + (weekday + age) % 7, knots + 7 + weekday, young
    ones = np.ones(age.shape)
    loads = 1 - (place - left), place - left, ones, ones, 1.0 * (age <= _OWN_WEEKDAYS)
    return _Design(np.stack(parameters, axis=2), np.stack(loads, axis=2))


def _knots(ages: int) -> int:
    return int(_KNOTS.searchsorted(ages - 1)) + 1


@functools.cache
def _prior_precision(knots: int, sds: PriorSds) -> Floats:
    log_age = np.log(_KNOTS[:knots] / 7)
    covariance = np.diag(np.repeat([0, sds.release, sds.date], [knots, 7, 7 + 7 * _OWN_WEEKDAYS]))
    covariance **= 2
    nearness = np.exp(-abs(log_age[:, None] - log_age))
    slopes = np.outer(log_age, log_age)
    covariance[:knots, :knots] = sds.level**2 + sds.slope**2 * slopes + sds.curve**2 * nearness
    return np.linalg.inv(covariance)


def fit_hazards(changes: Changes, guess: Floats, sds: PriorSds) -> Hazards:
    """`guess` is a table like the result's, and its length sets the greatest age."""
    design, precision = _design(len(guess)), _prior_precision(_knots(len(guess)), sds)
    spans, totals = _pooled(changes, len(guess))
    effects, table = np.zeros(len(precision)), np.zeros(guess.shape)
    slopes = np.zeros(len(effects))
    # LAPACK uses one thread for matrices this small, so the result does not depend on threads.
    for _ in range(_MOST_STEPS):
        score, information = -np.einsum("pq,q->p", precision, effects), precision.copy()
        _fill_table(guess, design, effects, table)
        _add_evidence(table, design, (spans, totals), slopes, score, information)
        step = np.linalg.solve(information, score)
        effects += step * (_LONGEST_STEP / max(longest := abs(step).max(), _LONGEST_STEP))
        if longest < _TOLERANCE:
            break
    _fill_table(guess, design, effects, table)
    return Hazards(table, np.linalg.inv(np.linalg.cholesky(information)).T)


def _pooled(changes: Changes, ages: int) -> tuple[Integers, Floats]:
    """Rows of (younger, older, weekday), and for each the weighted cases that moved and stayed."""
    own, shape = changes.where(changes.younger < ages - 1), (ages, ages, 7)
    keys = np.ravel_multi_index((own.younger, own.older.clip(max=ages - 1), own.dates % 7), shape)
    distinct, places = np.unique(keys, return_inverse=True)
    totals = [np.bincount(places, own.weights * n, len(distinct)) for n in (own.moved, own.stayed)]
    spans = np.stack(np.unravel_index(distinct, shape), axis=1)
    return spans, np.stack(totals, axis=1, dtype=float)


@kernel
def _fill_table(guess: Floats, design: _Design, effects: Floats, table: Floats) -> None:
    for age in range(1, len(table)):
        for weekday in range(7):
            total = 0.0
            for term in range(design.loads.shape[2]):
                parameter = design.parameters[age, weekday, term]
                total += design.loads[age, weekday, term] * effects[parameter]
            table[age, weekday] = guess[age, weekday] * np.exp(total)


@kernel
def _add_slopes(
    table: Floats, design: _Design, weekday: int, younger: int, older: int, slopes: Floats
) -> float:
    """Give the hazard between two ages, and add its derivatives to `slopes`."""
    hazard = 0.0
    for age in range(younger + 1, older + 1):
        hazard += table[age, weekday]
        for term in range(design.loads.shape[2]):
            load = design.loads[age, weekday, term]
            slopes[design.parameters[age, weekday, term]] += load * table[age, weekday]
    return hazard


@kernel
def _fill_slopes(
    table: Floats, design: _Design, weekdays: Integers, ages: Integers, until: int, slopes: Floats
) -> None:
    for row in range(len(ages)):
        _add_slopes(table, design, weekdays[row], ages[row], until, slopes[row])


@kernel
def _add_evidence(
    table: Floats,
    design: _Design,
    pooled: tuple[Integers, Floats],
    slopes: Floats,
    score: Floats,
    information: Floats,
) -> None:
    """Add the binomial score and Fisher information. `slopes` is zeros, to work in."""
    spans, totals = pooled
    for row in range(len(spans)):
        hazard = _add_slopes(table, design, spans[row, 2], spans[row, 0], spans[row, 1], slopes)
        moved, stayed, odds = totals[row, 0], totals[row, 1], np.expm1(max(hazard, 1e-12))
        for one in range(len(slopes)):
            if slopes[one]:
                score[one] += (moved / odds - stayed) * slopes[one]
                weight = (moved + stayed) / odds * slopes[one]
                for other in range(len(slopes)):
                    information[one, other] += weight * slopes[other]
        for one in range(len(slopes)):
            slopes[one] = 0.0
