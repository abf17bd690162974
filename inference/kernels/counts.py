"""Exact binomial and Poisson draws: each is a quantile at one uniform draw.

The lanes make quick estimates, and know which are certain. The rest, usually under one in a
thousand, are settled one at a time in double precision. So a draw does not depend on the method
that found it, and nothing is rejected.
"""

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
from osmc.inference.kernels.exact_quantile import settled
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
from osmc.inference.kernels.quick_quantile import (
    CENTRAL_SPREAD,
    EXPANSION_VARIANCE,
    SEARCH_MEAN,
    SEARCH_TERMS,
    STRIDE,
    chance_of_zero,
    expanded,
    normal_quantile,
    search_error,
    search_on,
)

_LARGEST = 2.0**53


@inline
def _is_valid(n: Lanes, p: Lanes, poisson: bool) -> Lanes:
    valid = (n >= 0.0) & (n < _LARGEST) & (p >= 0.0)
    return valid if poisson else valid & (floor(n) == n)


@inline
def _rarer(chance: Lanes) -> Lanes:
    return where(1.0 - chance < chance, 1.0 - chance, chance)


@inline
def _search(
    count: int, means: Buffer, fractions: Buffer, ps: Buffer, offsets: Buffer, ks: Buffer
) -> None:
    """Estimate the quantiles of small mean by adding up probabilities, all in step."""
    terms, lefts, found = single_buffer(), single_buffer(), single_buffer()
    growths, odds = single_buffer(), single_buffer()
    short = splat(0.0) > 0.0
    for i in range(count):
        mean, p = means[i], ps[i]
        scale, terms[i] = 1.0 / (1.0 - p), chance_of_zero(mean, p)
        growths[i], odds[i] = (mean + p) * scale, p * scale
        found[i] = 0.0 - floor(mean - fractions[i] + 0.5)
        level = where(mean > SEARCH_MEAN, np.nan, offsets[i] + 0.5)
        lefts[i] = level - search_error(mean) - terms[i]
        short = short | (lefts[i] > 0.0)
    for done in range(0, SEARCH_TERMS, STRIDE):
        if not any_of(short):
            break
        short = splat(0.0) > 0.0
        for i in range(count):
            step = search_on(done, growths[i], odds[i], terms[i], lefts[i], found[i])
            terms[i], lefts[i], found[i] = step
            short = short | (lefts[i] > 0.0)
    for i in range(count):
        # The search was for u less the error. Would u plus the error have ended there too?
        certain = lefts[i] < -2.0 * search_error(means[i])
        ks[i] = where(means[i] > SEARCH_MEAN, ks[i], where(certain, found[i], np.nan))


@inline
def _invert(sizes: Floats, chances: Floats, poisson: bool, out: Floats, row: int, at: int) -> None:
    """Replace a buffer's worth of uniform draws by counts.

    Each stage is a loop of its own. A CPU looks only about a hundred instructions ahead, so in one
    long loop it would wait for each result instead of starting on the next lanes.
    """
    count = min(BUFFER_LENGTH, (out.shape[1] - at + WIDTH - 1) // WIDTH)
    us, wholes = float_buffer(), float_buffer()  # a draw is the mean's whole part plus its k
    means, fractions, ps = single_buffer(), single_buffer(), single_buffer()
    offsets, spreads, ws, ks = single_buffer(), single_buffer(), single_buffer(), single_buffer()
    lowest = highest = ragged = splat(0.0)
    for i in range(count):
        n, p = load(sizes, row, at + i * WIDTH), _rarer(load(chances, row, at + i * WIDTH))
        mean = n if poisson else n * p
        whole = wholes[i] = floor(mean)
        means[i], fractions[i], ps[i] = narrow(mean), narrow(mean - whole), narrow(p)
        lower = where(n < p, n, p)
        lowest, highest = where(lower < lowest, lower, lowest), where(n > highest, n, highest)
        ragged = ragged + (n - floor(n))
    scant = large = unsure = splat(0.0) > 0.0
    for i in range(count):
        u = us[i] = load(out, row, at + i * WIDTH)
        offsets[i], spreads[i] = narrow(u - 0.5), narrow(u * (1.0 - u)) * 4.0
        scant = scant | negate(means[i] * (1.0 - ps[i]) >= EXPANSION_VARIANCE)
        large = large | (means[i] > SEARCH_MEAN)
    # One method for all is quicker than two, so their ranges overlap.
    searching = any_of(scant)
    if any_of(large) or not searching:
        for i in range(count):
            ws[i] = normal_quantile(offsets[i], spreads[i])
        for i in range(count):
            k, certain = expanded(fractions[i], means[i] * (1.0 - ps[i]), ps[i], ws[i], 1e-6)
            ks[i] = where(certain & (spreads[i] > CENTRAL_SPREAD), k, np.nan)
    if searching:
        _search(count, means, fractions, ps, offsets, ks)
    for i in range(count):
        start, k = at + i * WIDTH, wholes[i] + widen(ks[i])
        flipped = load(chances, row, start) > 0.5
        store(out, row, start, where(flipped, load(sizes, row, start) - k, k))
        unsure = unsure | negate(ks[i] == ks[i])
    # Bounds for the whole buffer cost far less than a check of each argument.
    flaws = (lowest < 0.0) | (highest >= _LARGEST)
    suspect = any_of(flaws) or (not poisson and any_of(negate(ragged == 0.0)))
    for i in range(count if suspect or any_of(unsure) else 0):
        if suspect or any_of(negate(ks[i] == ks[i])):
            start = at + i * WIDTH
            n, chance = load(sizes, row, start), load(chances, row, start)
            _settle(n, chance, us[i], poisson, out[row, start:])


@kernel
def _settle(n: Lanes, chance: Lanes, u: Lanes, poisson: bool, out: Floats) -> None:
    """Settle the estimates that are NaN, and make NaN of those whose arguments are invalid."""
    valid = where(_is_valid(n, _rarer(chance), poisson), 1.0, 0.0)
    for j in range(min(WIDTH, len(out))):
        if not lane(valid, j):
            out[j] = np.nan
        elif np.isnan(out[j]):
            size, p = lane(n, j), lane(_rarer(chance), j)
            k = settled(size if poisson else size * p, p, lane(u, j))
            out[j] = size - k if lane(chance, j) > 0.5 else k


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
