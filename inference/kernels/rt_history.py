"""Carry each particle's history of earlier values along, in half precision.

Numba has no float16, so the kernels see a history's bits as uint16.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from osmc.inference.arrays import Floats, Integers
from osmc.inference.kernels.compiling import inline, instruction, kernel

Bits = NDArray[np.uint16]

_SPAN = 24
_LARGEST_HALF = 65504.0
_NAN_BITS, _SIGN_BIT = 0x7E00, 0x8000


@instruction
def _copy(_: Any, target: Any, at: Any, source: Any, start: Any, count: Any) -> Any:
    """target.flat[at:at + count] = source.flat[start:start + count]"""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        to, origin = (
            builder.gep(context.make_array(kind)(context, builder, array).data, [offset])
            for kind, array, offset in ((target, *values[:2]), (source, *values[2:4]))
        )
        cgutils.raw_memcpy(builder, to, origin, values[4], 2)
        return context.get_dummy_value()

    return types.none(target, types.intp, source, types.intp, types.intp), codegen


@inline
def _half_bits(value: float) -> int:
    # The scale moves half precision's range of exponents to the bottom of double precision's.
    scaled = np.float64(min(abs(value), _LARGEST_HALF) * 2.0**-1008)
    bits = (scaled.view(np.int64) + 2**41) >> 42
    return _NAN_BITS if np.isnan(value) else int(bits | (_SIGN_BIT if value < 0 else 0))


@kernel
def by_lag(histories: Bits, out: NDArray[np.float32]) -> None:
    """Turn (particles, lags) into (lags, particles), in single precision."""
    for lag in range(len(out)):
        for index in range(len(histories)):
            bits = np.uint32(histories[index, lag])
            size = np.uint32((bits & ~_SIGN_BIT) << 13).view(np.float32) * np.float32(2.0**112)
            value = -size if bits & _SIGN_BIT else size
            out[lag, index] = value if size <= _LARGEST_HALF else np.nan


@kernel
def trace_back(before: Bits, lineage: Floats, places: Integers, out: Bits) -> None:
    """Give each particle its ancestors' newest values, after as many from `before` as fit.

    For each new lag, `lineage` has a block of values, and then a block with each particle's parent
    among them. A value that is too large becomes the largest that there is. `places` is scratch.
    """
    rows, width, lags = out.shape
    kept = lags - len(lineage) // 2
    for row in range(rows):
        for index in range(width):
            places[index] = index
        # The older lags come first, because a copy of fixed length writes past them.
        for lag in range(lags - kept - 1 if kept else -1, -1, -1):
            for index in range(width):
                places[index] = np.intp(lineage[2 * lag + 1, row, np.uint64(places[index])])
        for index in range(width if kept else 0):
            end = (row * width + places[index] + 1) * before.shape[2]
            at, start, places[index] = (row * width + index) * lags, end - kept, index
            if kept <= _SPAN <= min(out.size - at, before.size - start):  # which needs no call
                _copy(out, at, before, start, _SPAN)
            else:
                _copy(out, at, before, start, kept)
        for lag in range(lags - kept - 1, -1, -1):
            values, parents = lineage[2 * lag, row], lineage[2 * lag + 1, row]
            for index in range(width):
                places[index] = place = np.intp(parents[np.uint64(places[index])])
                out[row, index, np.uint64(kept + lag)] = _half_bits(values[np.uint64(place)])
