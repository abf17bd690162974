"""Carry each particle's history of earlier values along, in half precision.

Numba has no float16, so the kernels see a history's bits as uint16.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from osmc.inference.arrays import Floats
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


@kernel
def carry(before: Bits, origins: Floats, kept: int, out: Bits) -> None:
    """Open each history in `out` with the last `kept` values of its origin's, in the same row.

    The other lags are left for `record`.
    """
    rows, width, lags = out.shape
    for row in range(rows):
        for index in range(width):
            end = (row * width + int(origins[row, index]) + 1) * before.shape[2]
            at, start = (row * width + index) * lags, end - kept
            # A copy of fixed length needs no call. What it writes in excess is written over later.
            if kept <= _SPAN <= min(out.size - at, before.size - start):
                _copy(out, at, before, start, _SPAN)
            else:
                _copy(out, at, before, start, kept)


@inline
def _half_bits(value: float) -> int:
    # The scale moves half precision's range of exponents to the bottom of double precision's.
    scaled = np.float64(min(abs(value), _LARGEST_HALF) * 2.0**-1008)
    bits = (scaled.view(np.int64) + 2**41) >> 42
    return _NAN_BITS if np.isnan(value) else int(bits | (_SIGN_BIT if value < 0 else 0))


@kernel
def record(values: Floats, lag: int, out: Bits) -> None:
    """Set one lag of each history. A value that is too large becomes the largest that there is."""
    for row in range(out.shape[0]):
        for index in range(out.shape[1]):
            out[row, index, np.uint64(lag)] = _half_bits(values[row, index])
