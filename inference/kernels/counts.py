"""Exact binomial and Poisson draws: each is the distribution's quantile at one uniform draw.

The lanes make quick estimates, and know which are certain. The rest, usually under one in a
thousand, are settled one at a time in double precision. So a draw does not depend on the method
that found it, and nothing is rejected.
"""

import math

import numpy as np

from osmc.inference.arrays import Floats, Keys
from osmc.inference.kernels.bits import next_seed, uniforms
from osmc.inference.kernels.blocks import (
    BUFFER_LENGTH,
    Buffer,
    float_buffer,
    load,
    single_buffer,
    store,
)
from osmc.inference.kernels.compiling import inline, kernel
from osmc.inference.kernels.estimates import (
    CENTRAL_SPREAD,
    EXPANSION_VARIANCE,
    SEARCH_MEAN,
    chance_of_zero,
    expanded,
    normal_quantile,
    searched,
)
from osmc.inference.kernels.lanes import (
    WIDTH,
    Lanes,
    any_of,
    floor,
    lane,
    narrow,
    negate,
    splat,
    where,
    widen,
)

_LARGEST = 2.0**53
_SUMMED_VARIANCE = 60.0


@inline
def _summed(mean: float, p: float, u: float) -> float:
    """The quantile at u, from probabilities relative to the mode's, which need no log-gamma."""
    q, mode, tail = 1 - p, np.floor(mean + p), min(u, 1 - u)
    negligible = 1e-15 * tail
    low, low_term, mass = mode, 1.0, 1.0
    while low > 0 and low_term > negligible:
        low_term *= low * q / (mean - (low - 1) * p)
        low, mass = low - 1, mass + low_term
    high, high_term = mode, 1.0
    while mean - high * p > p / 2 and high_term > negligible:
        high_term *= (mean - high * p) / ((high + 1) * q)
        high, mass = high + 1, mass + high_term
    left = tail * mass  # walking in from the nearer end keeps the tail's precision
    if u < 0.5:
        while left > low_term:
            left -= low_term
            low_term *= (mean - low * p) / ((low + 1) * q)
            low += 1
        return float(low)
    while left >= high_term and high > 0:
        left -= high_term
        high_term *= high * q / (mean - (high - 1) * p)
        high -= 1
    return float(high)


@inline
def _precise_normal_quantile(u: float) -> float:
    """Halley's method, which triples the correct digits at each step."""
    tail, spread = min(u, 1 - u), 4 * u * (1 - u)
    if spread > CENTRAL_SPREAD:
        w = float(lane(normal_quantile(narrow(splat(tail - 0.5)), narrow(splat(spread))), 0))
    else:
        w = -math.sqrt(-2 * math.log(tail) - math.log(-2 * math.tau * math.log(tail)))
    for _ in range(1 if spread > CENTRAL_SPREAD else 3):
        excess = 0.5 * math.erfc(-w / math.sqrt(2)) - tail
        step = excess * math.sqrt(math.tau) * math.exp(w * w / 2)
        w -= step / (1 + w * step / 2)
    return w if u < 0.5 else -w


@inline
def _settled(mean: float, p: float, u: float) -> float:
    variance = mean * (1 - p)
    if variance > _SUMMED_VARIANCE:
        whole, w = np.floor(mean), _precise_normal_quantile(u)
        k, certain = expanded(splat(mean - whole), splat(variance), splat(p), splat(w), 0.0)
        # Summing takes time in proportion to σ. Past this, the expansion is the more precise too.
        if lane(certain, 0) or variance > 1e8:
            return float(whole + lane(k, 0))
    return _summed(mean, p, u)


@inline
def _is_valid(n: Lanes, p: Lanes, poisson: bool) -> Lanes:
    valid = (n >= 0.0) & (n < _LARGEST) & (p >= 0.0)
    return valid if poisson else valid & (floor(n) == n)


@inline
def _rarer(chance: Lanes) -> Lanes:
    return where(1.0 - chance < chance, 1.0 - chance, chance)


@inline
def _invert(sizes: Floats, chances: Floats, poisson: bool, out: Floats, row: int, at: int) -> None:
    """Replace a buffer's worth of uniform draws by counts.

    Each stage is a loop of its own. A CPU looks only about a hundred instructions ahead, so in one
    long loop it would wait for each result instead of starting on the next lanes.
    """
    count = min(BUFFER_LENGTH, (out.shape[1] - at + WIDTH - 1) // WIDTH)
    us, wholes = float_buffer(), float_buffer()
    means, fractions, ps = single_buffer(), single_buffer(), single_buffer()
    offsets, spreads, work, ks = single_buffer(), single_buffer(), single_buffer(), single_buffer()
    lowest = highest = ragged = splat(0.0)
    for i in range(count):
        n, p = load(sizes, row, at + i * WIDTH), _rarer(load(chances, row, at + i * WIDTH))
        mean = n if poisson else n * p
        whole = wholes[i] = floor(mean)
        means[i], fractions[i], ps[i] = narrow(mean), narrow(mean - whole), narrow(p)
        lower = where(n < p, n, p)
        lowest, highest = where(lower < lowest, lower, lowest), where(n > highest, n, highest)
        ragged = ragged + (n - floor(n))
    scant = large = doubts = splat(0.0) > 0.0
    for i in range(count):
        u = us[i] = load(out, row, at + i * WIDTH)
        offsets[i], spreads[i] = narrow(u - 0.5), narrow(u * (1.0 - u)) * 4.0
        scant = scant | negate(means[i] * (1.0 - ps[i]) >= EXPANSION_VARIANCE)
        large = large | (means[i] > SEARCH_MEAN)
    # One method for all is quicker than two, so their ranges overlap.
    searching = any_of(scant)
    if any_of(large) or not searching:
        for i in range(count):
            work[i] = normal_quantile(offsets[i], spreads[i])
        for i in range(count):
            k, certain = expanded(fractions[i], means[i] * (1.0 - ps[i]), ps[i], work[i], 1e-6)
            ks[i] = where(certain & (spreads[i] > CENTRAL_SPREAD), k, np.nan)
    if searching:
        for i in range(count):
            work[i] = chance_of_zero(means[i], ps[i])
        for i in range(count):
            beyond = means[i] > SEARCH_MEAN
            level = where(beyond, np.nan, offsets[i] + 0.5)
            k, certain = searched(means[i], ps[i], work[i], level)
            k = k - floor(means[i] - fractions[i] + 0.5)
            ks[i] = where(beyond, ks[i], where(certain, k, np.nan))
    for i in range(count):
        start, k = at + i * WIDTH, wholes[i] + widen(ks[i])
        flipped = load(chances, row, start) > 0.5
        store(out, row, start, where(flipped, load(sizes, row, start) - k, k))
        doubts = doubts | negate(ks[i] == ks[i])
    flaws = (lowest < 0.0) | (highest >= _LARGEST)
    suspect = any_of(flaws) or (not poisson and any_of(negate(ragged == 0.0)))
    for i in range(count if suspect or any_of(doubts) else 0):
        if suspect or any_of(negate(ks[i] == ks[i])):
            _mend(sizes, chances, poisson, out, row, at + i * WIDTH, us, i)


@kernel
def _mend(
    sizes: Floats,
    chances: Floats,
    poisson: bool,
    out: Floats,
    row: int,
    start: int,
    us: Buffer,
    i: int,
) -> None:
    """Settle the estimates that are NaN, and make NaN of those whose arguments are invalid."""
    n, chance = load(sizes, row, start), load(chances, row, start)
    valid = where(_is_valid(n, _rarer(chance), poisson), 1.0, 0.0)
    for j in range(min(WIDTH, out.shape[1] - start)):
        if not lane(valid, j):
            out[row, start + j] = np.nan
        elif np.isnan(out[row, start + j]):
            size, p = lane(n, j), lane(_rarer(chance), j)
            k = _settled(size if poisson else size * p, p, lane(us[i], j))
            out[row, start + j] = size - k if lane(chance, j) > 0.5 else k


@kernel
def invert_row(sizes: Floats, chances: Floats, poisson: bool, out: Floats, row: int) -> None:
    """Replace a row of uniform draws by the quantiles at them, of whichever outcome is rarer."""
    for at in range(0, out.shape[1], BUFFER_LENGTH * WIDTH):
        _invert(sizes, chances, poisson, out, row, at)


@kernel
def fill_counts(keys: Keys, sizes: Floats, chances: Floats, poisson: bool, out: Floats) -> None:
    """Binomial draws, or Poisson ones with means `sizes` and zero `chances`. NaN where invalid."""
    for row in range(len(out)):
        keys[row], seed = next_seed(keys[row])
        for start in range(0, out.shape[1], WIDTH):
            store(out, row, start, uniforms(seed, start))
        invert_row(sizes, chances, poisson, out, row)
