"""Counter-based random numbers: SplitMix64, read at any position.

Each row of a block has its own key, so its draws never depend on which rows share the block.
"""

import math

import numpy as np

from osmc.inference.arrays import Floats, Keys
from osmc.inference.kernels.blocks import load, store
from osmc.inference.kernels.compiling import inline, kernel
from osmc.inference.kernels.elementary import ONE_BITS, fitted, single_log
from osmc.inference.kernels.lanes import (
    WIDTH,
    Lanes,
    cut_in_two,
    fma,
    lane_numbers,
    lengthen,
    polynomial,
    reinterpret,
    sqrt,
    to_single,
    where,
    widen,
)

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_SINE_SLOPE = fitted(lambda x: math.sin(math.pi * x**0.5) / x**0.5, 0, 0.25, 5)
_COSINE = fitted(lambda x: math.cos(math.pi * x**0.5), 0, 0.25, 5)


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
def leading_bits(seed: np.uint64, position: int) -> Lanes:
    """The first 32 bits of `levels`, for an even position. They cost half a word each."""
    return cut_in_two(_words(seed, position >> 1))


@inline
def levels(seed: np.uint64, position: int) -> Lanes:
    """Uniform draws in two parts, for a sampler that seldom needs more than `leading_bits`."""
    return _unit((lengthen(leading_bits(seed, position)) << 32) | (_words(~seed, position) >> 32))


@inline
def normals(seed: np.uint64, position: int) -> tuple[Lanes, Lanes]:
    """Twice `WIDTH` draws by Box and Muller's method, which needs no rejection.

    They have single precision, and use the `WIDTH` words from `position` on. The radius gets 39
    bits, so that the tails reach 7.4 standard deviations.
    """
    radial = cut_in_two(_words(seed, position))
    angular = cut_in_two(_words(seed, position + WIDTH // 2))
    last_bits = fma(to_single(angular & 255), 2.0**-39, 2.0**-40)
    radius = sqrt(-2.0 * single_log(fma(to_single(radial >> 1), 2.0**-31, last_bits), 0.0))
    half_turns = to_single((angular >> 8 << 8) | 128) * 2.0**-32
    square = half_turns * half_turns
    # The angle covers half the circle, and a bit that is not yet used chooses which half.
    mirrored = reinterpret(reinterpret(radius) ^ (radial << 31))
    sine, cosine = half_turns * polynomial(square, _SINE_SLOPE), polynomial(square, _COSINE)
    return widen(radius * sine), widen(mirrored * cosine)


@kernel
def fill_uniform(keys: Keys, lows: Floats, highs: Floats, out: Floats) -> None:
    for row in range(len(out)):
        keys[row], seed = next_seed(keys[row])
        for start in range(0, out.shape[1], WIDTH):
            low = load(lows, row, start)
            span = load(highs, row, start) - low
            store(out, row, start, _placed(levels(seed, start), low, span))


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
