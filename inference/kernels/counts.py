"""Exact binomial and Poisson draws: each is a quantile at one uniform draw.

The lanes make quick estimates, and know which are certain. The rest, usually under one in a
thousand, are settled one at a time in double precision. So a draw does not depend on the method
that found it, and nothing is rejected.
"""

import numpy as np

from osmc.inference.arrays import Floats, Keys
from osmc.inference.kernels.bits import leading_bits, levels, next_seed
from osmc.inference.kernels.blocks import (
    BUFFER_LENGTH,
    SPAN,
    Buffer,
    filled,
    float_buffer,
    load,
    single_buffer,
    store,
    word_buffer,
)
from osmc.inference.kernels.compiling import inline, kernel
from osmc.inference.kernels.exact_quantile import settled
from osmc.inference.kernels.lanes import (
    WIDTH,
    Lanes,
    any_of,
    floor,
    fma,
    lane,
    narrow,
    negate,
    reinterpret,
    shorten,
    splat,
    to_single,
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

Place = tuple[int, int]
"""A row and a column."""

_LARGEST = 2.0**53
_ROUNDING = 1.25e-6
"""Single precision's 1e-6, and what a normal quantile can owe to a level's bits past the 32nd."""


@inline
def _is_valid(n: Lanes, p: Lanes, poisson: bool) -> Lanes:
    valid = (n >= 0.0) & (n < _LARGEST) & (p >= 0.0)
    return valid if poisson else valid & (floor(n) == n)


@inline
def _rarer(chance: Lanes) -> Lanes:
    return where(1.0 - chance < chance, 1.0 - chance, chance)


@inline
def _excess(n: Lanes, poisson: bool) -> Lanes:
    """Positive if n is too large, or fractional where it must be whole. Otherwise 0."""
    capped = where(n < _LARGEST - 1, n, _LARGEST - 1)
    return n - (capped if poisson else floor(capped))


@inline
def _parts(mean: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The mean's whole part, and in single precision the mean and its fraction."""
    whole = floor(mean)
    return whole, narrow(mean), narrow(mean - whole)


@inline
def _search(count: int, means: Buffer, ps: Buffer, offsets: Buffer, ks: Buffer) -> None:
    """Estimate the quantiles of small mean by adding up probabilities, all in step."""
    terms, lefts, found = single_buffer(), single_buffer(), word_buffer()
    growths, odds = single_buffer(), single_buffer()
    most = none = narrow(splat(0.0))
    for i in range(count):
        mean, p = means[i], ps[i]
        scale, terms[i] = 1.0 / (1.0 - p), chance_of_zero(mean, p)
        growths[i], odds[i], found[i] = (mean + p) * scale, p * scale, reinterpret(none)
        level = where(mean > SEARCH_MEAN, np.nan, offsets[i] + 0.5)
        lefts[i] = level - search_error(mean) - terms[i]
        most = where(lefts[i] > most, lefts[i], most)
    for done in range(0, SEARCH_TERMS, STRIDE):
        if not any_of(most > 0.0):
            break
        most = none
        for i in range(count):
            terms[i], lefts[i], needed = search_on(done, growths[i], odds[i], terms[i], lefts[i])
            found[i], most = found[i] + needed, where(lefts[i] > most, lefts[i], most)
    for i in range(count):
        # The search was for u less the error. Would u plus the error have ended there too?
        certain = lefts[i] < -2.0 * search_error(means[i])
        ks[i] = where(certain, to_single(found[i]), np.nan)


@inline
def _centred(leading: Lanes) -> tuple[Lanes, Lanes]:
    """u − ½ and 4u(1 − u), for the u in the middle of those that have these leading bits."""
    offset = fma(to_single(leading ^ 2**31), 2.0**-32, 2.0**-33)
    tail = fma(to_single(leading ^ (0 - (leading >> 31))), 2.0**-32, 2.0**-33)
    return offset, tail * fma(tail, -4.0, 4.0)


@inline
def _expanded(fraction: Lanes, mean: Lanes, p: Lanes, w: Lanes) -> Lanes:
    k, certain = expanded(fraction, mean * (1.0 - p), p, w, _ROUNDING)
    return where(certain, k, np.nan)


@inline
def _estimate(
    sizes: Floats, chances: Floats, poisson: bool, leading: Buffer, out: Floats, place: Place
) -> int:
    """Store a buffer's worth of quantiles, given the leading bits of their levels.

    The result has a bit set for each `WIDTH` of them that `_settle` must look at.

    Each stage is a loop of its own. A CPU looks only about a hundred instructions ahead, so in one
    long loop it would wait for each result instead of starting on the next lanes.
    """
    row, at = place
    count, varied = filled(out, at), chances.shape[1] > 1
    wholes = float_buffer()  # a draw is the mean's whole part plus its k
    means, fractions, ps = single_buffer(), single_buffer(), single_buffer()
    offsets, spreads, ws, ks = single_buffer(), single_buffer(), single_buffer(), single_buffer()
    excess, flipping = splat(0.0), False
    if varied:
        for i in range(count):
            n, p = load(sizes, row, at + i * WIDTH), load(chances, row, at + i * WIDTH)
            if any_of(p > 0.5):
                p, flipping = _rarer(p), True
            wholes[i], means[i], fractions[i] = _parts(n if poisson else n * p)
            ps[i], excess = narrow(p), excess + _excess(n, poisson)
    else:
        chance = load(chances, row, at)
        p, flipping = _rarer(chance), any_of(chance > 0.5)
        factor = splat(1.0 if poisson else lane(p, 0))
        for i in range(count):
            n = load(sizes, row, at + i * WIDTH)
            wholes[i], means[i], fractions[i] = _parts(n * factor)
            ps[i], excess = narrow(p), excess + _excess(n, poisson)
    least, most, signs = means[0], means[0], reinterpret(means[0])
    for i in range(count):
        offsets[i], spreads[i] = _centred(leading[i])
        mean, variance = means[i], means[i] * (1.0 - ps[i])
        least, most = where(variance < least, variance, least), where(mean > most, mean, most)
        signs = signs | reinterpret(mean) | reinterpret(ps[i])
    # One method for all is quicker than two, so their ranges overlap.
    searching = any_of(negate(least >= EXPANSION_VARIANCE))
    if any_of(negate(most <= SEARCH_MEAN)) or not searching:
        for i in range(count):
            w = normal_quantile(offsets[i], spreads[i])
            ws[i] = where(spreads[i] > CENTRAL_SPREAD, w, np.nan)
        if varied:
            for i in range(count):
                ks[i] = _expanded(fractions[i], means[i], ps[i], ws[i])
        else:  # the terms in p alone are then worked out once
            for i in range(count):
                ks[i] = _expanded(fractions[i], means[i], ps[0], ws[i])
    if searching:
        found = single_buffer()
        _search(count, means, ps, offsets, found)
        for i in range(count):
            whole = floor(means[i] - fractions[i] + 0.5)
            found[i] = where(means[i] > SEARCH_MEAN, ks[i], found[i] - whole)
        ks = found  # a choice stored in `ks` would become a masked store, which can be slow
    doubts = 0
    for i in range(count):
        start, k = at + i * WIDTH, wholes[i] + widen(ks[i])
        if flipping:
            k = where(load(chances, row, start) > 0.5, load(sizes, row, start) - k, k)
        store(out, row, start, k)
        doubts |= any_of(negate(ks[i] == ks[i])) << i
    # Bounds for the whole buffer cost far less than a check of each argument.
    suspect = any_of(to_single(signs) < 0.0) or any_of(negate(excess == 0.0))
    return (1 << count) - 1 if suspect else doubts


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
    us, leading = float_buffer(), word_buffer()
    for at in range(0, out.shape[1], SPAN):
        for i in range(filled(out, at)):
            us[i] = load(out, row, at + i * WIDTH)
            leading[i] = shorten(reinterpret(floor(us[i] * 2.0**32) + 2.0**52))
        doubts = _estimate(sizes, chances, poisson, leading, out, (row, at))
        for i in range(BUFFER_LENGTH):
            if doubts >> i & 1:
                start = at + i * WIDTH
                n, chance = load(sizes, row, start), load(chances, row, start)
                _settle(n, chance, us[i], poisson, out[row, start:])


@kernel
def fill_counts(keys: Keys, sizes: Floats, chances: Floats, poisson: bool, out: Floats) -> None:
    """Binomial draws, or Poisson ones with means `sizes` and zero `chances`. NaN where invalid."""
    leading = word_buffer()
    for row in range(len(out)):
        keys[row], seed = next_seed(keys[row])
        for at in range(0, out.shape[1], SPAN):
            for i in range(filled(out, at)):
                leading[i] = leading_bits(seed, at + i * WIDTH)
            doubts, start = _estimate(sizes, chances, poisson, leading, out, (row, at)), at
            while doubts:
                if doubts & 1:
                    n, chance = load(sizes, row, start), load(chances, row, start)
                    _settle(n, chance, levels(seed, start), poisson, out[row, start:])
                doubts, start = doubts >> 1, start + WIDTH
