"""The kinds of array that inference passes around."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
"""Counts too: they are exact below 2**53, and vector loops then need no casts."""
Keys = NDArray[np.uint64]
Indices = NDArray[np.uint32]
Integers = NDArray[np.intp]
Mask = NDArray[np.bool_]
Values = Floats | float


def as_block(values: ArrayLike) -> Floats:
    """The values in the one form that kernels are compiled for: 2-D, float64 and contiguous."""
    block = np.array(values, dtype=np.float64, order="C", copy=None, ndmin=2)
    return block if block.flags.writeable else block.copy()


def fitted_to(shape: tuple[int, ...], values: ArrayLike, what: str) -> Floats:
    """`as_block`, after checking that the values broadcast to a (thetas, particles) shape."""
    block = as_block(values)
    if block.ndim > 2 or block.shape[0] not in (1, shape[0]) or block.shape[1] not in (1, shape[1]):
        raise ValueError(
            f"{what} has shape {np.shape(values)}. It must be a number, or have the shape "
            f"(thetas, particles) = {shape} or (thetas, 1)."
        )
    return block
