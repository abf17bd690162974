"""Joint draws of what each incomplete count will finally be."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from osmc.inference.arrays import Floats, Integers
from osmc.surveillance.nowcast.delay import LearnedDelay, Pace

LEVEL_PERIODS, LEVEL_DAYS = 1, 3
"""The reach of the moving average that gives the level: whichever is longer."""
LEAST_DISPERSION = 0.002
MOST_CORRELATION = 0.9
UNFORESEEN_VARIANCE = 4.0
"""Relative to the square of its mean, so that most counts hardly move and a few move far."""


class Reported(NamedTuple):
    """Recent counts, oldest first.

    Attributes:
        ages: As of the delay's release.
        exposures: What each final count is expected to be at a level of 1 a day.
    """

    dates: Integers
    days: Integers
    ages: Integers
    counts: Floats
    exposures: Floats


def draw_final_counts(
    reported: Reported, first: int, delay: LearnedDelay, newest: Floats, rng: np.random.Generator
) -> Floats:
    """(dates from place `first` on, draws).

    `newest` has the epidemic model's draws of the last date's expected final count, or NaN where it
    has no say. Each column goes with the same column of the forecast.
    """
    levels, dispersion = _levels(reported, delay, newest)
    own = Reported._make(column[first:] for column in reported)
    counts = own.counts[:, None]
    finals = np.repeat(counts, len(newest), axis=1)
    if delay.rises:
        finals += _late_cases(own, delay.rises, levels[first:], dispersion, rng)
    if delay.falls:
        hazards = _shared_hazards(own, delay.falls, np.full(len(newest), np.nan), rng)
        hazards *= _gammas(delay.falls.spread.at(own.ages).own, hazards.shape, rng)
        finals -= rng.binomial(finals.astype(np.int64), -np.expm1(-hazards))
    if delay.novelty:
        lumps = np.full(len(counts), UNFORESEEN_VARIANCE)
        up, down = delay.unforeseen(own.ages)[:, None] * _gammas(lumps, (2, *finals.shape), rng)
        struck = rng.binomial(finals.astype(np.int64), -np.expm1(-down))
        finals += rng.poisson((finals + 1) * up) - struck
    return finals


def _levels(reported: Reported, delay: LearnedDelay, newest: Floats) -> tuple[Floats, float]:
    """Draws of each date's expected final count, and the dispersion of counts about that.

    It is a moving average of the other dates, bent so that it ends at the model's own level.
    """
    dates, counts = reported.dates, reported.counts
    seen = reported.exposures * delay.shares(dates, reported.ages)
    reach = max(LEVEL_DAYS, LEVEL_PERIODS * int(reported.days[-1]))
    nearness = np.exp(-abs(dates[:, None] - dates) / reach)
    others = nearness - 0.999 * np.eye(len(dates))
    cases, exposure = (np.einsum("ij,j->i", others, each) for each in (counts, seen))
    levels = (cases + 0.5 * np.minimum(others.sum(axis=1), 1)) / exposure
    expected = levels * seen
    misses = (np.square(counts - expected) - expected) / np.square(expected + 10)
    dispersion = max(misses.sum() / (np.square(expected / (expected + 10)).sum()), LEAST_DISPERSION)
    levels *= reported.exposures
    if np.isnan(newest).any():
        return np.repeat(levels[:, None], len(newest), axis=1), dispersion + 1 / (cases[-1] + 1)
    bend = np.log(np.maximum(newest, 1e-6) / levels[-1])
    return levels[:, None] * np.exp(nearness[-1][:, None] * bend), dispersion


def _late_cases(
    own: Reported, pace: Pace, levels: Floats, dispersion: float, rng: np.random.Generator
) -> Integers:
    hazard, spread = pace.hazards.ahead(own.dates, own.ages), pace.spread.at(own.ages).own
    # A count that is high for the level was probably reported more quickly than usual.
    expected, variance = levels.mean(axis=1) * np.exp(-hazard), spread * np.square(hazard)
    gain = variance / (variance + dispersion + 1 / (expected + 0.5))
    quicker = gain * np.log((own.counts + 0.5) / (expected + 0.5))
    hazards = _shared_hazards(own, pace, levels[-1], rng)
    hazards *= _gammas(spread * (1 - gain), hazards.shape, rng)
    hazards *= np.exp(-quicker / np.maximum(hazard, 1e-9)).clip(0.2, 5)[:, None]
    shares, size = np.exp(-hazards), 1 / dispersion
    means = rng.standard_gamma(size + own.counts[:, None], hazards.shape) / (size / levels + shares)
    return rng.poisson(np.minimum(means * (1 - shares), 1e15))  # type: ignore[no-any-return]


def _shared_hazards(own: Reported, pace: Pace, newest: Floats, rng: np.random.Generator) -> Floats:
    """(dates, draws): the hazard to come, with the errors that dates have in common."""
    hazard = pace.hazards.ahead(own.dates, own.ages)
    errors = pace.hazards.errors(own.dates, own.ages) / np.maximum(hazard, 1e-12)[:, None]
    errors = np.column_stack([errors, np.sqrt(pace.spread.at(own.ages).shared)])
    normals = rng.standard_normal((errors.shape[1], len(newest)))
    draws = np.einsum("dc,cn->dn", errors, normals)
    variances = np.square(errors[:, :-1]).sum(axis=1)
    if (sd := np.log(newest).std()) > 0:
        # The model's level is high in the draws in which much is still to be reported.
        recent = np.einsum("d,dn->n", hazard[-7:], draws[-7:]) / len(hazard[-7:])
        draws = draws[:, _matched(recent, newest, recent.std() / sd, rng)]
    return hazard[:, None] * np.exp(draws - variances[:, None] / 2)  # type: ignore[no-any-return]


def _matched(one: Floats, other: Floats, correlation: float, rng: np.random.Generator) -> Integers:
    """An order of `one` in which its ranks have about this correlation with those of `other`."""
    correlation = min(correlation, MOST_CORRELATION)
    scores = ndtri((other.argsort().argsort() + 0.5) / len(other))
    scores = correlation * scores + np.sqrt(1 - correlation**2) * rng.standard_normal(len(other))
    return one.argsort()[scores.argsort().argsort()]  # type: ignore[no-any-return]


def _gammas(variances: Floats, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """With a mean of 1."""
    sizes = 1 / np.maximum(variances, 1e-9)[:, None]
    return rng.standard_gamma(sizes, shape) / sizes
