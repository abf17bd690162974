"""Weights over θ-particles."""

import numpy as np

from osmc.inference.arrays import Floats, Integers
from osmc.inference.kernels.compiling import kernel, warms_up


def log_sum(log_weights: Floats) -> float:
    top = log_weights.max()
    return float(top + np.log(np.exp(log_weights - top).sum())) if top > -np.inf else -np.inf


def normalised(log_weights: Floats) -> Floats:
    weights: Floats = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()  # type: ignore[no-any-return]


def effective_size(log_weights: Floats) -> float:
    if log_weights.max() == -np.inf:
        return 0.0
    return min(float(1 / np.square(normalised(log_weights)).sum()), float(len(log_weights)))


def systematic(weights: Floats, count: int, rng: np.random.Generator) -> Integers:
    """`count` indices, each with a frequency within 1 of what its weight calls for."""
    reach = np.cumsum(weights)
    points = (np.arange(count) + rng.random()) * (reach[-1] / count)
    chosen: Integers = np.searchsorted(reach, points, "right")
    return np.minimum(chosen, weights.nonzero()[0][-1])  # type: ignore[no-any-return]


@kernel
def _systematic_rows(weights: Floats, shifts: Floats, chosen: Integers) -> None:
    count, last = chosen.shape[1], weights.shape[1] - 1
    for row in range(len(weights)):
        index, reach = 0, weights[row, 0] * count
        for at in range(count):
            while reach <= at + shifts[row] and index < last:
                index += 1
                reach += weights[row, index] * count
            chosen[row, at] = index


def systematic_rows(weights: Floats, count: int, rng: np.random.Generator) -> Integers:
    """`systematic` within each row of normalised weights."""
    chosen = np.empty((len(weights), count), np.intp)
    _systematic_rows(weights, rng.random(len(weights)), chosen)
    return chosen


@warms_up
def _choose_one() -> None:
    systematic_rows(np.ones((1, 1)), 1, np.random.default_rng(0))
