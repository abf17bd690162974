"""Quick estimates of a binomial quantile, each with the lanes in which it is certainly right.

They run in single precision, which doubles the lanes in a register and halves the length of each
polynomial. An estimate is certain when it is further from a step of the distribution function than
its error bound. The tests hold those bounds against the exact answer, on both sides of each step.

A distribution is given by its mean and p ≤ ½. Poisson's is the limit as p → 0, so p = 0 gives it.
"""

import math
from statistics import NormalDist

import numpy as np

from osmc.inference.kernels.compiling import inline
from osmc.inference.kernels.elementary import SINGLE_ONE_BITS, fitted, single_log
from osmc.inference.kernels.lanes import (
    Lanes,
    absolute,
    floor,
    fma,
    past_zero,
    polynomial,
    reinterpret,
    splat,
    where,
)

SEARCH_MEAN = 20.0
"""The largest mean for a search."""
SEARCH_TERMS, STRIDE = 64, 4
"""At that mean, P(K > 64) is under 1e-14."""
EXPANSION_VARIANCE = 8.0
"""The least variance for `expanded`."""
CENTRAL_SPREAD = math.exp(-9)
"""The least 4u(1 − u) for `normal_quantile`, which leaves out 3 in 100,000 at each end."""


def _normal_slope(shifted: float) -> float:
    offset = math.sqrt(-math.expm1(shifted - 4.5)) / 2
    return NormalDist().inv_cdf(0.5 + offset) / offset


_NORMAL_SLOPE = fitted(_normal_slope, -4.5, 4.5, 12)
_LOG2_MISS_SLOPE = fitted(lambda p: math.log2(1 - p) / p, 0, 0.5, 10)
_POWER_OF_TWO = fitted(lambda x: 2**x, -0.5, 0.5, 6)
_ROUNDER = 1.5 * 2.0**23  # adding this leaves the nearest whole number in the low bits
_RECIPROCALS = 1 / np.arange(1, SEARCH_TERMS + 1, dtype=np.float32)


@inline
def normal_quantile(offset: Lanes, spread: Lanes) -> Lanes:
    """Φ⁻¹(u), given u − ½ and 4u(1 − u). Their ratio is smooth in the log of the latter."""
    return offset * polynomial(single_log(spread, 4.5), _NORMAL_SLOPE)


@inline
def expanded(
    fraction: Lanes, sd: Lanes, inverse: Lanes, p: Lanes, w: Lanes, rounding: float
) -> tuple[Lanes, Lanes]:
    """The quantile at Φ(w), less the mean's whole part, by its expansion in powers of 1/σ.

    The idea is that of Giles's ACM TOMS Algorithm 955. `inverse` is 1/σ. `rounding` bounds the
    relative error of w and of the arithmetic, in whichever precision the lanes have.
    """
    pq, skew, w2 = fma(0.0 - p, p, p), fma(p, -2.0, 1.0), w * w
    leading, precision = sd * w, inverse * inverse
    order0 = fma(skew * (1 / 6), w2, fma(p, 1 / 3, 1 / 3) + fraction)
    order1 = w * fma(fma(pq, -2 / 72, -1 / 72), w2, fma(pq, 14 / 72, -2 / 72))
    order2 = skew * (2.0 + pq) * fma(fma(w2, 3 / 1620, 7 / 1620), w2, -16 / 1620)
    x = fma(fma(order2, inverse, order1), inverse, order0) + leading
    truncation = fma(w2 * w2, fma(w2, 0.0012, 0.004), 0.03) * (inverse * precision)
    error = fma(absolute(leading) + w2 + 2.0, rounding, truncation)
    k = floor(x)
    return k, (absolute(x - k - 0.5) + error < 0.5) & (w2 * precision < 1.5)


@inline
def chance_of_zero(mean: Lanes, p: Lanes) -> Lanes:
    log2 = mean * polynomial(p, _LOG2_MISS_SLOPE)
    rounded = log2 + _ROUNDER
    power = reinterpret((reinterpret(rounded) << 23) + SINGLE_ONE_BITS)
    return power * polynomial(log2 - (rounded - _ROUNDER), _POWER_OF_TWO)


@inline
def search_error(mean: Lanes) -> Lanes:
    """A bound on the error of any sum of the probabilities from zero up."""
    return fma(mean, 6e-7, 8e-7)


@inline
def search_on(
    done: int, growth: Lanes, odds: Lanes, term: Lanes, left: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """Take the next `STRIDE` probabilities from what is left of u, until it is negative.

    `term` is the probability of `done`, `odds` is p / (1 − p), and `growth` is (n + 1)·odds.
    Returns the last term, what is left, and as words how many of the probabilities were needed.
    """
    term = where(left > 0.0, term, 0.0)  # else it would become subnormal, which can be slow
    rest, needed = left, splat(np.uint32(STRIDE))
    for step in range(STRIDE):
        needed = needed - (reinterpret(left) >> 31)
        term = term * fma(growth, _RECIPROCALS[np.uint64(done + step)], odds * -1.0)
        rest = rest - term
        left = past_zero(left, rest)
    return term, left, needed
