"""Exact binomial and Poisson draws by inverting the distribution function.

With a small variance, the lanes add up the probabilities from zero in step with each other.
Otherwise the quantile at a normal draw w comes from its expansion in powers of 1/σ (the idea is
Giles's, ACM TOMS Algorithm 955), which is right unless it falls within its error bound of a whole
number. Those rare draws, 1 in 200 at worst, are settled by summing the probabilities.

A Poisson distribution is the binomial's limit as p → 0 with the mean fixed, so p = 0 gives it.
"""

import math

import numpy as np

from osmc.inference.arrays import Floats, Keys
from osmc.inference.kernels.bits import fill_normal_row, next_seed, uniforms
from osmc.inference.kernels.compiling import inline, kernel
from osmc.inference.kernels.elementary import exp, log1p
from osmc.inference.kernels.lanes import (
    WIDTH,
    Lanes,
    absolute,
    any_of,
    first,
    floor,
    fma,
    lane,
    load,
    negate,
    splat,
    sqrt,
    store,
    where,
    with_lane,
)

EXPANSION_VARIANCE = 8.0
_RECIPROCALS = 1 / np.arange(1.0, 129.0)  # under that variance, P(K > 128) is below 1e-80


@kernel
def summed_quantile(mean: float, p: float, w: float) -> float:
    """The quantile at Φ(w), from probabilities relative to the mode's, which need no log-gamma."""
    q, mode = 1 - p, np.floor(mean + p)
    tail = 0.5 * math.erfc(abs(w) / math.sqrt(2))
    negligible = 1e-17 * tail
    low, low_term, mass = mode, 1.0, 1.0
    while low > 0 and low_term > negligible:
        low_term *= low * q / (mean - (low - 1) * p)
        low, mass = low - 1, mass + low_term
    high, high_term = mode, 1.0
    while mean - high * p > p / 2 and high_term > negligible:
        high_term *= (mean - high * p) / ((high + 1) * q)
        high, mass = high + 1, mass + high_term
    left = tail * mass  # walking in from the nearer end keeps the tail's precision
    if w < 0:
        while left > low_term:
            left -= low_term
            low_term *= (mean - low * p) / ((low + 1) * q)
            low += 1
        return float(low)
    while left >= high_term:
        left -= high_term
        high_term *= high * q / (mean - (high - 1) * p)
        high -= 1
    return float(high)


@inline
def expanded_quantile(mean: Lanes, p: Lanes, w: Lanes) -> tuple[Lanes, Lanes]:
    """The quantile at Φ(w) for p ≤ ½, and where it is in doubt."""
    q = 1.0 - p
    pq, skew, variance, w2 = p * q, q - p, mean * q, w * w
    inverse = 1.0 / sqrt(variance)
    order0 = fma(skew * (1 / 6), w2, fma(p, 1 / 3, 1 / 3))
    order1 = w * fma(fma(pq, -2 / 72, -1 / 72), w2, fma(pq, 14 / 72, -2 / 72))
    order2 = skew * (2.0 + pq) * fma(fma(w2, 3 / 1620, 7 / 1620), w2, -16 / 1620)
    x = fma(fma(order2, inverse, fma(variance, w, order1)), inverse, order0) + mean
    k = floor(x)
    # The tests hold this bound against the exact quantile, on both sides of every step.
    error = fma(w2 * w2, fma(w2, 0.0006, 0.004), 0.03) * inverse * (inverse * inverse)
    return k, (absolute(x - k - 0.5) + error > 0.5) | (w2 > 1.5 * variance)


@inline
def _searched_quantile(mean: Lanes, p: Lanes, log_zero: Lanes, u: Lanes) -> Lanes:
    """The quantile at u, given the log-probability of zero."""
    scale = 1.0 / (1.0 - p)
    growth, odds, term, k = mean * scale, p * scale, exp(log_zero), splat(0.0)
    for done in range(0, _RECIPROCALS.size, 4):
        for offset in range(4):
            u = u - term
            k = k + where(u > 0.0, 1.0, 0.0)
            term, growth = term * (growth * _RECIPROCALS[done + offset]), growth - odds
        if not any_of((u > term) & (term > 1e-20)):  # rounding must not keep a lane going
            break
    return k


@kernel
def fill_counts(keys: Keys, sizes: Floats, chances: Floats, poisson: bool, out: Floats) -> None:
    """Binomial draws, or Poisson ones with means `sizes` and zero `chances`. NaN where invalid."""
    width = out.shape[1]
    for row in range(len(out)):
        keys[row], normal_seed = next_seed(keys[row])
        keys[row], uniform_seed = next_seed(keys[row])
        has_normals = has_log = False
        log_miss = splat(-1.0)
        for start in range(0, width, WIDTH):
            n, chance = load(sizes, row, start), load(chances, row, start)
            p = where(chance < 1.0 - chance, chance, 1.0 - chance)
            mean = n if poisson else n * p
            valid = (p >= 0.0) & (n >= 0.0) & (n < 2.0**53)
            if not poisson:
                valid = valid & (floor(n) == n)
            wide = valid & (mean * (1.0 - p) >= EXPANSION_VARIANCE)
            k = splat(np.nan)
            if any_of(wide):
                if not has_normals:  # `out` holds them, so spare the part already drawn
                    fill_normal_row(normal_seed, out, row, start)
                    has_normals = True
                w = load(out, row, start)
                k, doubtful = expanded_quantile(mean, p, w)
                doubtful = doubtful & wide & first(width - start)
                if any_of(doubtful):
                    for j in range(WIDTH):
                        if lane(doubtful, j):
                            exact = summed_quantile(lane(mean, j), lane(p, j), lane(w, j))
                            k = with_lane(k, j, exact)
            if any_of(negate(wide)):
                if not (poisson or has_log):
                    log_miss, has_log = log1p(0.0 - p), chances.shape[1] == 1
                u = where(valid & negate(wide), uniforms(uniform_seed, start), 0.0)
                k = where(
                    wide, k, where(valid, _searched_quantile(mean, p, n * log_miss, u), np.nan)
                )
            store(out, row, start, where(chance > 0.5, n - k, k))
