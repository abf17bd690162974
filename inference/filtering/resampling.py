"""Weights over θ-particles."""

import numpy as np

from osmc.inference.arrays import Floats, Integers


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
    return chosen.clip(max=np.flatnonzero(weights)[-1])


def systematic_rows(weights: Floats, count: int, rng: np.random.Generator) -> Integers:
    """`systematic` within each row of normalised weights."""
    rows, width = weights.shape
    offsets = np.arange(rows)[:, None]
    reach = np.minimum(np.cumsum(weights, axis=1), 1.0) + offsets
    points = (np.arange(count) + rng.random((rows, 1))) / count + offsets
    chosen: Integers = np.searchsorted(reach.ravel(), points, "right") - offsets * width
    return chosen.clip(0, width - 1)
