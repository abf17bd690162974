"""How much of a recent count has been reported, learned from how earlier counts grew.

This is the actuaries' chain ladder: for each age, the factor by which counts of that age grew in
one more day, over the last dates for which both are known.
"""

from collections.abc import Sequence

import numpy as np

from osmc.inference.arrays import Floats, Integers
from osmc.schemas.observation import Observation

LEARNING_DAYS, LEARNING_PERIODS = 70, 26
LEAST_DATES = 3
NEGLIGIBLE = 0.02
"""A smaller correction is not worth publishing the last weeks again at every release."""


def completeness(
    observations: Sequence[Observation], ends: Integers, settle_days: int
) -> tuple[Floats, Floats]:
    """For the counts that end on each day: the share reported, and its relative variance."""
    fractions, variances = np.ones(len(ends)), np.zeros(len(ends))
    if len(observations) == len(ends) or not settle_days:
        return fractions, variances
    now = max(observation.known_on for observation in observations).toordinal()
    first = min(now - settle_days - LEARNING_DAYS, int(ends[-LEARNING_PERIODS:][0]))
    by_age, variance_by_age = _ladder(_triangle(observations, first, now, settle_days))
    ages = np.clip(now - ends, 0, settle_days)
    return by_age[ages], variance_by_age[ages]


def _triangle(
    observations: Sequence[Observation], first: int, now: int, settle_days: int
) -> Floats:
    """(dates, ages): each count as it stood at each age, or NaN."""
    rows: dict[int, Floats] = {}
    for observation in observations:
        day = observation.date.toordinal()
        if day >= first and observation.kind != "cumulative":
            if day not in rows:
                rows[day] = np.full(settle_days + 1, np.nan)
            known = slice(max(0, observation.known_on.toordinal() - day), max(0, now - day + 1))
            rows[day][known] = np.nan if observation.value is None else observation.value
    return np.array(list(rows.values())).reshape(-1, settle_days + 1)


def _ladder(counts: Floats) -> tuple[Floats, Floats]:
    known = ~np.isnan(counts)
    pairs = known[:, :-1] & known[:, 1:]
    before, after = (
        np.where(pairs, part, 0).sum(axis=0) for part in (counts[:, :-1], counts[:, 1:])
    )
    links = np.where(pairs.sum(axis=0) >= LEAST_DATES, (before + 0.5) / (after + 0.5), 1.0)
    fractions = np.clip(np.append(np.cumprod(links[::-1])[::-1], 1.0), 0.01, 2.0)

    # How far the counts of each age fell from their share of what they became, beyond chance.
    ages = np.arange(counts.shape[1])
    last = (known * ages).max(axis=1, initial=0)
    expected = (counts[np.arange(len(counts)), last] / fractions[last])[:, None] * fractions
    judged = known & (ages < last[:, None])
    chance = expected * np.maximum(1 - fractions / fractions[last][:, None], 0)
    excess = np.where(judged, np.square(counts - expected) - chance, 0).sum(axis=0)
    size = np.where(judged, np.square(expected), 0).sum(axis=0) + 1
    dates = np.maximum(judged.sum(axis=0), 1)
    variances = np.clip(excess / size * (1 + 1 / dates), 0, 4)
    # A few one-off revisions are no habit, so a correction within its own error is dropped.
    fractions **= np.maximum(1 - 3 * variances / dates / (np.square(np.log(fractions)) + 1e-12), 0)
    negligible = (np.abs(fractions - 1) < NEGLIGIBLE) & (variances < (2 * NEGLIGIBLE) ** 2)
    return np.where(negligible, 1.0, fractions), np.where(negligible, 0.0, variances)
