"""The day-of-week effect, learned from the weeks before each day.

A day's ratio to the mean of the week around it is free of the epidemic's trend. Each weekday's
effect is a fading average of its ratios, shrunk towards 1 as far as the evidence for any pattern
warrants, with a gamma distribution for what is still unknown.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from osmc.inference.arrays import Floats

WEEKLY_FADE = 0.85
FIRST_VARIANCE, FIRST_WEIGHT = 0.04, 3.0
"""The variance between weekdays before any is seen, and how many ratios that guess is worth."""
LEAST_SHARE = 0.01


def weekday_effects(daily: Floats) -> tuple[Floats, Floats]:
    """Each day's effect and its relative variance. NaN marks a day with no count."""
    ratios, weights = _ratios(np.append(daily, np.full(-len(daily) % 7, np.nan)))
    weight, total = _by_weekday(weights), _by_weekday(weights * ratios)
    noise, seen = _noise(ratios, weights), weight > 0.5
    excess = np.square(total / (weight + 1e-9) - 1) - noise / (weight + 1e-9)
    between = _last_week(np.where(seen, excess, 0)) / np.maximum(_last_week(seen.astype(float)), 1)
    evidence = _fading(np.minimum(weights / 5, 1))
    variance = FIRST_VARIANCE * FIRST_WEIGHT + np.maximum(between, 0) * evidence
    precision = (FIRST_WEIGHT + evidence) / variance
    shape = precision + total / noise
    effects = np.maximum(shape / (precision + weight / noise), LEAST_SHARE)
    # A ratio draws on the six days after it, so it first serves a week later.
    effects, variances = np.append([1.0] * 7, effects), np.append([FIRST_VARIANCE] * 7, 1 / shape)
    return effects[: len(daily)], variances[: len(daily)]


def _ratios(daily: Floats) -> tuple[Floats, Floats]:
    """Each day's ratio, and its precision if the counts vary by 10% beyond Poisson's noise."""
    around = sliding_window_view(np.concatenate([np.zeros(7), np.nan_to_num(daily), [0] * 3]), 11)
    others = np.maximum(around[:, :7].max(axis=1), around[:, 8:].max(axis=1))
    usable = daily <= 4 * others + 10  # one dump would spoil the ratios of its whole week
    counts = np.where(usable, daily, 0.0)
    days = _last_week(np.append(1.0 * usable, [0] * 3))[3:]
    level = _last_week(np.append(counts, [0] * 3))[3:] / np.maximum(days, 1)
    level[~usable | (days < 4) | (np.arange(len(daily)) < 3)] = 0
    return counts / np.maximum(level, 1e-9) * (level > 0), level / (1 + 0.01 * level)


def _noise(ratios: Floats, weights: Floats) -> Floats:
    """How much more a weekday's ratio varies from week to week than its precision says."""
    now, before = ratios[7:], ratios[:-7]
    weight = np.minimum(weights[7:], weights[:-7])
    counted = np.append(np.zeros(7), (weight > 0) & (now + before > 0)).astype(float)
    gaps = np.minimum(weight * np.square(now - before) / (now + before + 1e-9), 50)
    noise: Floats = (2 + _fading(np.append(np.zeros(7), gaps))) / (2 + _fading(counted))
    return np.maximum(noise, 0.05)


def _last_week(values: Floats) -> Floats:
    running = np.cumsum(values)
    running[7:] -= running[:-7].copy()
    return running


def _fading(values: Floats) -> Floats:
    return np.asarray(lfilter([1], [1, -(WEEKLY_FADE ** (1 / 7))], values))


def _by_weekday(values: Floats) -> Floats:
    return np.ravel(lfilter([1], [1, -WEEKLY_FADE], values.reshape(-1, 7), axis=0))
