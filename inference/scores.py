"""How good a set of draws is as a prediction."""

import numpy as np
from numpy.typing import ArrayLike

from osmc.inference.arrays import Floats


def crps(samples: ArrayLike, y: ArrayLike) -> Floats:
    """The continuous ranked probability score of the draws' own distribution: lower is better.

    Draws run along the first axis, and `y` is broadcast against the others. NaN gives NaN.
    """
    ordered = np.sort(np.atleast_1d(np.asarray(samples, float)), axis=0)
    if not (count := len(ordered)):
        raise ValueError("crps needs at least one draw.")
    try:
        errors = np.moveaxis(ordered, 0, -1) - np.asarray(y, float)[..., None]
    except ValueError:
        raise ValueError(
            f"The draws have shape {ordered.shape} and y has {np.shape(y)}. Put the draws along "
            "the first axis, as in (draws, times)."
        ) from None
    # Twice the mean pinball loss, with each draw as the quantile at the middle of its share.
    levels = (np.arange(count) + 0.5) / count
    score: Floats = 2 * (errors * ((errors > 0) - levels)).mean(axis=-1)
    return score
