"""Quasi-Monte Carlo for a filter: evenly spread draws, and resampling in order of a key.

Each draw alone has its exact distribution, so the likelihood's estimate is still unbiased. But
neighbours, which sorted resampling makes alike, get draws that are far apart, and the particles
cover what may happen next with fewer gaps (after Gerber and Chopin 2015).
"""

import numpy as np

from osmc.inference.arrays import Floats, Indices, Keys
from osmc.inference.kernels.bits import next_seed, uniforms
from osmc.inference.kernels.blocks import load, store
from osmc.inference.kernels.compiling import inline, kernel
from osmc.inference.kernels.counts import invert_row
from osmc.inference.kernels.exact_quantile import precise_normal_quantile
from osmc.inference.kernels.lanes import (
    WIDTH,
    Lanes,
    any_of,
    floor,
    fma,
    lane,
    lane_numbers,
    narrow,
    reinterpret,
    splat,
    where,
    widen,
)
from osmc.inference.kernels.quick_quantile import CENTRAL_SPREAD, normal_quantile

_STRIDES = (
    np.sqrt([5 / 4, 2, 3, 13 / 4, 7, 8, 6, 15]) + np.array([1, 0, 0, 1, 0, 0, 0, 0]) / 2
) % 1
"""For a step's draws in turn. No small fraction is near any, so their multiples spread evenly."""
SORTED_PARTICLES = 64
"""They are sorted in groups of this many, so that the cost for each does not grow."""


@inline
def _levels(keys: Keys, row: int, turn: int, out: Floats) -> None:
    """Fill a row with multiples of a stride, shifted by one uniform draw, modulo 1."""
    keys[row], seed = next_seed(keys[row])
    shift, stride = lane(uniforms(seed, 0), 0), _STRIDES[turn % len(_STRIDES)]
    for start in range(0, out.shape[1], WIDTH):
        u = fma(_places(start), stride, shift)
        store(out, row, start, fma(u - floor(u), 1 - 2.0**-52, 2.0**-53))  # never 0 or 1


@inline
def _places(start: int) -> Lanes:
    return reinterpret(lane_numbers() | np.uint64(0x4330000000000000)) - (2.0**52 - start)


@kernel
def fill_spread_normal(keys: Keys, turn: int, means: Floats, sds: Floats, out: Floats) -> None:
    for row in range(len(out)):
        _levels(keys, row, turn, out)
        for start in range(0, out.shape[1], WIDTH):
            u, sd, mean = load(out, row, start), load(sds, row, start), load(means, row, start)
            spread = u * (1.0 - u) * 4.0
            z = widen(normal_quantile(narrow(u - 0.5), narrow(spread)))
            if any_of(spread <= CENTRAL_SPREAD):
                for index in range(WIDTH):
                    if lane(spread, index) <= CENTRAL_SPREAD:
                        z = where(_places(0) == index, precise_normal_quantile(lane(u, index)), z)
            store(out, row, start, where(sd >= 0.0, fma(z, sd, mean), np.nan))


@kernel
def fill_spread_counts(
    keys: Keys, turn: int, sizes: Floats, chances: Floats, poisson: bool, out: Floats
) -> None:
    for row in range(len(out)):
        _levels(keys, row, turn, out)
        invert_row(sizes, chances, poisson, out, row)


@kernel
def sort_weights(
    key: Floats, weights: Floats, ess: Floats, limit: float, order: Indices, spare: Floats
) -> None:
    """Put the weights of each row that will be resampled in its keys' order, and note that."""
    width = weights.shape[1]
    for row in range(len(weights)):
        if not ess[row] < limit:
            continue
        for low in range(0, width, SORTED_PARTICLES):
            high = min(low + SORTED_PARTICLES, width)
            # A key's last bits give way to its place, so that no two are equal and none is NaN.
            for start in range(low, high, WIDTH):
                value = load(key, row, start)
                value = where((value > 1e-300) & (value < 1e300), value, 1e-300)
                bits = (reinterpret(value) >> 8 << 8) | (lane_numbers() + np.uint64(start - low))
                store(spare, 0, start, reinterpret(bits))
            a, b = load(spare, 0, low), load(spare, 0, min(low + WIDTH, width - 1))
            c, d = (
                load(spare, 0, min(low + 2 * WIDTH, width - 1)),
                load(spare, 0, min(low + 3 * WIDTH, width - 1)),
            )
            rank_a = rank_b = rank_c = rank_d = splat(np.float64(low))
            for index in range(low, high):
                other = spare[0, index]
                rank_a, rank_b = (
                    where(a > other, rank_a + 1.0, rank_a),
                    where(b > other, rank_b + 1.0, rank_b),
                )
                rank_c, rank_d = (
                    where(c > other, rank_c + 1.0, rank_c),
                    where(d > other, rank_d + 1.0, rank_d),
                )
            for start, ranks in enumerate((rank_a, rank_b, rank_c, rank_d)):
                if low + start * WIDTH < high:
                    store(spare, 0, low + start * WIDTH, ranks)
        for index in range(width):
            order[row, np.uint64(np.int64(spare[0, index]))] = index
        for start in range(0, width, WIDTH):
            store(spare, 0, start, load(weights, row, start))
        for index in range(width):
            weights[row, index] = spare[0, order[row, index]]
