"""Exact binomial and Poisson draws: each is a quantile at one uniform draw.

The lanes make quick estimates, and know which are certain. The rest, usually under one in a
thousand, are settled one at a time in double precision. So a draw does not depend on the method
that found it, and nothing is rejected. The estimates read only a uniform draw's leading 32 bits,
and the others are made when a draw has to be settled.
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
    pop_lowest,
    reinterpret,
    shorten,
    splat,
    sqrt,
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

Tile = tuple[int, int, int]
"""The part of a block that is in the buffers: its first row, its last plus 1, and first column."""
Members = int
"""Some of the places in a buffer, as a bit for each."""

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
def _search(chosen: Members, means: Buffer, ps: Buffer, leading: Buffer, ks: Buffer) -> None:
    """Estimate the quantiles of small mean by adding up probabilities, all in step."""
    terms, lefts, found = single_buffer(), single_buffer(), word_buffer()
    growths, odds = single_buffer(), single_buffer()
    todo, short = chosen, 0
    while todo:
        i, todo = pop_lowest(todo)
        mean, p = means[i], ps[i]
        scale, terms[i] = 1.0 / (1.0 - p), chance_of_zero(mean, p)
        growths[i], odds[i], found[i] = (mean + p) * scale, p * scale, splat(np.uint32(0))
        level = where(mean > SEARCH_MEAN, np.nan, _centred(leading[i])[0] + 0.5)
        lefts[i] = level - search_error(mean) - terms[i]
        short |= any_of(lefts[i] > 0.0) << i
    done = 0
    while short and done < SEARCH_TERMS:
        todo, short = short, 0
        while todo:
            i, todo = pop_lowest(todo)
            terms[i], lefts[i], needed = search_on(done, growths[i], odds[i], terms[i], lefts[i])
            found[i] = found[i] + needed
            short |= any_of(lefts[i] > 0.0) << i
        done += STRIDE
    while chosen:
        i, chosen = pop_lowest(chosen)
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
def _expanded(fraction: Lanes, sd: Lanes, inverse: Lanes, p: Lanes, w: Lanes) -> Lanes:
    k, certain = expanded(fraction, sd, inverse, p, w, _ROUNDING)
    return where(certain, k, np.nan)


@inline
def _survey(first: int, count: int, means: Buffer, ps: Buffer) -> tuple[Members, Members, bool]:
    """For one row: the places to expand, those to search, and whether an argument is negative.

    One method for a whole row is quicker than two, so their ranges overlap.
    """
    least = most = means[first]
    signs = splat(np.uint32(0))
    for i in range(first, first + count):
        mean, variance = means[i], means[i] * (1.0 - ps[i])
        least, most = where(variance < least, variance, least), where(mean > most, mean, most)
        signs = signs | reinterpret(mean) | reinterpret(ps[i])
    searching = any_of(negate(least >= EXPANSION_VARIANCE))
    expanding = any_of(negate(most <= SEARCH_MEAN)) | (not searching)
    places = ((1 << count) - 1) << first
    return places * expanding, places * searching, any_of(to_single(signs) < 0.0)


@inline
def _estimate(
    sizes: Floats, chances: Floats, poisson: bool, leading: Buffer, out: Floats, tile: Tile
) -> Members:
    """Store a tile's quantiles, given the leading bits of their levels.

    Returns the places that `_settle` must look at.

    Each stage is a loop of its own. A CPU looks only about a hundred instructions ahead, so in one
    long loop it would wait for each result instead of starting on the next lanes. For the same
    reason, short rows share a tile.
    """
    top, bottom, at = tile
    each, varied = filled(out, at), chances.shape[1] > 1
    wholes = float_buffer()  # a draw is the mean's whole part plus its k
    means, fractions, ps = single_buffer(), single_buffer(), single_buffer()
    offsets, ws, ks, found = single_buffer(), single_buffer(), single_buffer(), single_buffer()
    spreads, sds, inverses = single_buffer(), single_buffer(), single_buffer()
    excess, flipping, count = splat(0.0), False, 0
    for row in range(top, bottom):
        if varied:
            for start in range(at, at + each * WIDTH, WIDTH):
                n, p = load(sizes, row, start), load(chances, row, start)
                if any_of(p > 0.5):
                    p, flipping = _rarer(p), True
                wholes[count], means[count], fractions[count] = _parts(n if poisson else n * p)
                ps[count], excess, count = narrow(p), excess + _excess(n, poisson), count + 1
        else:
            chance = lane(load(chances, row, 0), 0)
            rarer, flipping = (1.0 - chance, True) if chance > 0.5 else (chance, flipping)
            factor = 1.0 if poisson else rarer
            for start in range(at, at + each * WIDTH, WIDTH):
                n, ps[count] = load(sizes, row, start), splat(np.float32(rarer))
                wholes[count], means[count], fractions[count] = _parts(n * factor)
                excess, count = excess + _excess(n, poisson), count + 1
    # Bounds for the whole tile cost far less than a check of each argument.
    suspect, expanding, searching = any_of(negate(excess == 0.0)), 0, 0
    for row in range(bottom - top):
        to_expand, to_search, negative = _survey(row * each, each, means, ps)
        expanding, searching = expanding | to_expand, searching | to_search
        suspect |= negative
    todo = expanding
    while todo:
        i, todo = pop_lowest(todo)
        offset, spread = _centred(leading[i])
        offsets[i], spreads[i] = where(spread > CENTRAL_SPREAD, offset, np.nan), spread
        sds[i] = sqrt(means[i] * (1.0 - ps[i]))
    todo = expanding
    while todo:
        i, todo = pop_lowest(todo)
        ws[i], inverses[i] = normal_quantile(offsets[i], spreads[i]), 1.0 / sds[i]
    if varied or bottom - top > 1:
        todo = expanding
        while todo:
            i, todo = pop_lowest(todo)
            ks[i] = _expanded(fractions[i], sds[i], inverses[i], ps[i], ws[i])
    elif expanding:  # the terms in p alone are then worked out once
        for i in range(count):
            ks[i] = _expanded(fractions[i], sds[i], inverses[i], ps[0], ws[i])
    if searching:
        _search(searching, means, ps, leading, found)
    doubts = i = 0
    for row in range(top, bottom):
        for start in range(at, at + each * WIDTH, WIDTH):
            k = ks[i]
            if searching >> i & 1:
                whole = floor(means[i] - fractions[i] + 0.5)
                k = where(means[i] > SEARCH_MEAN, k, found[i] - whole)
            draw = wholes[i] + widen(k)
            if flipping:
                draw = where(load(chances, row, start) > 0.5, load(sizes, row, start) - draw, draw)
            store(out, row, start, draw)
            doubts, i = doubts | any_of(negate(k == k)) << i, i + 1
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
        doubts = _estimate(sizes, chances, poisson, leading, out, (row, row + 1, at))
        for i in range(BUFFER_LENGTH):
            if doubts >> i & 1:
                start = at + i * WIDTH
                n, chance = load(sizes, row, start), load(chances, row, start)
                _settle(n, chance, us[i], poisson, out[row, start:])


@kernel
def fill_counts(keys: Keys, sizes: Floats, chances: Floats, poisson: bool, out: Floats) -> None:
    """Binomial draws, or Poisson ones with means `sizes` and zero `chances`. NaN where invalid."""
    leading, rows = word_buffer(), len(out)
    height = BUFFER_LENGTH // max(filled(out, 0), 1)
    for top in range(0, rows, height):
        bottom = min(top + height, rows)
        for at in range(0, out.shape[1], SPAN):
            each = filled(out, at)
            for row in range(top, bottom):
                seed = next_seed(keys[row])[1]
                for i in range(each):
                    leading[(row - top) * each + i] = leading_bits(seed, at + i * WIDTH)
            doubts = _estimate(sizes, chances, poisson, leading, out, (top, bottom, at))
            while doubts:
                i, doubts = pop_lowest(doubts)
                row, start = top + i // each, at + i % each * WIDTH
                n, chance = load(sizes, row, start), load(chances, row, start)
                u = levels(next_seed(keys[row])[1], start)
                _settle(n, chance, u, poisson, out[row, start:])
    for row in range(rows):
        keys[row] = next_seed(keys[row])[0]
