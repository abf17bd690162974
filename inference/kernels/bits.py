"""Counter-based random numbers: SplitMix64, read at any position.

Each row of a block has its own key, so its draws never depend on which rows share the block.
"""

import math

import numpy as np

from osmc.inference.arrays import Floats, Keys
from osmc.inference.kernels.blocks import load, store
from osmc.inference.kernels.compiling import inline, kernel
from osmc.inference.kernels.elementary import ONE_BITS, log_of_positive
from osmc.inference.kernels.lanes import (
    WIDTH,
    Lanes,
    fma,
    lane_numbers,
    polynomial,
    reinterpret,
    sqrt,
    where,
)

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_SINE_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10))
_COSINE_SERIES = tuple((-1) ** k / math.factorial(2 * k) for k in range(10))


@inline
def _mix(z: Lanes) -> Lanes:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def next_seed(key: np.uint64) -> tuple[np.uint64, np.uint64]:
    """The key's successor, and the seed of a fresh sequence."""
    key += _GOLDEN
    return key, _mix(key)


@inline
def _words(seed: np.uint64, position: int) -> Lanes:
    return _mix(lane_numbers() * _GOLDEN + (seed + np.uint64(position) * _GOLDEN))


@inline
def _unit(words: Lanes) -> Lanes:
    return reinterpret((words >> 12) | ONE_BITS) - (1 - 2.0**-53)


@inline
def uniforms(seed: np.uint64, position: int) -> Lanes:
    """The draws from `position` on. They are never 0 or 1."""
    return _unit(_words(seed, position))


@inline
def normals(seed: np.uint64, position: int) -> tuple[Lanes, Lanes]:
    """Twice `WIDTH` draws by Box and Muller's method, which needs no rejection."""
    radius = sqrt(-2.0 * log_of_positive(uniforms(seed, position)))
    words = _words(seed, position + WIDTH)
    angle = (_unit(words) - 0.5) * math.pi
    square = angle * angle
    # The angle covers half the circle, and a bit that it did not use chooses which half.
    mirrored = reinterpret(reinterpret(radius) ^ (words << 63))
    sine, cosine = angle * polynomial(square, _SINE_SERIES), polynomial(square, _COSINE_SERIES)
    return radius * sine, mirrored * cosine


@kernel
def fill_uniform(keys: Keys, lows: Floats, highs: Floats, out: Floats) -> None:
    for row in range(len(out)):
        keys[row], seed = next_seed(keys[row])
        for start in range(0, out.shape[1], WIDTH):
            low = load(lows, row, start)
            span = load(highs, row, start) - low
            store(out, row, start, _placed(uniforms(seed, start), low, span))


@kernel
def fill_normal(keys: Keys, means: Floats, sds: Floats, out: Floats) -> None:
    for row in range(len(out)):
        keys[row], seed = next_seed(keys[row])
        for start in range(0, out.shape[1], 2 * WIDTH):
            z, other = normals(seed, start)
            store(out, row, start, _placed(z, load(means, row, start), load(sds, row, start)))
            at = start + WIDTH
            if at < out.shape[1]:
                store(out, row, at, _placed(other, load(means, row, at), load(sds, row, at)))


@inline
def _placed(draws: Lanes, location: Lanes, scale: Lanes) -> Lanes:
    return where(scale >= 0.0, fma(draws, scale, location), np.nan)
