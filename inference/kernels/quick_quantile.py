"""Quick estimates of a binomial quantile, each with the lanes in which it is certainly right.

They run in single precision, which doubles the lanes in a register and halves the length of each
polynomial. An estimate is certain when it is further from a step of the distribution function than
its error bound. The tests hold those bounds against the exact answer, on both sides of each step.

A distribution is given by its mean and p ≤ ½. Poisson's is the limit as p → 0, so p = 0 gives it.
"""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from osmc.inference.kernels.compiling import inline
from osmc.inference.kernels.lanes import (
    Lanes,
    absolute,
    floor,
    fma,
    polynomial,
    reinterpret,
    sqrt,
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


def _fitted(f: Callable[[float], float], low: float, high: float, terms: int) -> tuple[float, ...]:
    fit = Chebyshev.interpolate(np.vectorize(f), terms - 1, (low, high))
    return tuple(float(term.real) for term in fit.convert(kind=Polynomial).coef)


def _normal_slope(shifted: float) -> float:
    offset = math.sqrt(-math.expm1(shifted - 4.5)) / 2
    return NormalDist().inv_cdf(0.5 + offset) / offset


_NORMAL_SLOPE = _fitted(_normal_slope, -4.5, 4.5, 12)
_LOG_SLOPE = _fitted(lambda x: math.log1p(x) / x, math.sqrt(0.5) - 1, math.sqrt(2) - 1, 8)
_LOG2_MISS_SLOPE = _fitted(lambda p: math.log2(1 - p) / p, 0, 0.5, 10)
_POWER_OF_TWO = _fitted(lambda x: 2**x, -0.5, 0.5, 6)
_ONE_BITS, _SQRT_HALF_BITS = 0x3F800000, 0x3F3504F3
_ROUNDER = 1.5 * 2.0**23  # adding this leaves the nearest whole number in the low bits
_RECIPROCALS = 1 / np.arange(1, SEARCH_TERMS + 1, dtype=np.float32)


@inline
def normal_quantile(offset: Lanes, spread: Lanes) -> Lanes:
    """Φ⁻¹(u), given u − ½ and 4u(1 − u). Their ratio is smooth in the log of the latter."""
    bits = reinterpret(spread) + (_ONE_BITS - _SQRT_HALF_BITS)
    exponent = reinterpret((bits >> 23) | 0x4B000000) - (2.0**23 + 127)
    rest = reinterpret((bits & (2**23 - 1)) + _SQRT_HALF_BITS) - 1.0
    shifted = fma(rest, polynomial(rest, _LOG_SLOPE), fma(exponent, math.log(2), 4.5))
    return offset * polynomial(shifted, _NORMAL_SLOPE)


@inline
def expanded(
    fraction: Lanes, variance: Lanes, p: Lanes, w: Lanes, rounding: float
) -> tuple[Lanes, Lanes]:
    """The quantile at Φ(w), less the mean's whole part, by its expansion in powers of 1/σ.

    The idea is that of Giles's ACM TOMS Algorithm 955. `rounding` bounds the relative error of w
    and of the arithmetic, in whichever precision the lanes have.
    """
    pq, skew, w2 = fma(0.0 - p, p, p), fma(p, -2.0, 1.0), w * w
    sd = sqrt(variance)
    inverse, leading = 1.0 / sd, sd * w
    order0 = fma(skew * (1 / 6), w2, fma(p, 1 / 3, 1 / 3) + fraction)
    order1 = w * fma(fma(pq, -2 / 72, -1 / 72), w2, fma(pq, 14 / 72, -2 / 72))
    order2 = skew * (2.0 + pq) * fma(fma(w2, 3 / 1620, 7 / 1620), w2, -16 / 1620)
    x = fma(fma(order2, inverse, order1), inverse, order0) + leading
    truncation = fma(w2 * w2, fma(w2, 0.0012, 0.004), 0.03) * inverse * (inverse * inverse)
    error = fma(absolute(leading) + w2 + 2.0, rounding, truncation)
    k = floor(x)
    return k, (absolute(x - k - 0.5) + error < 0.5) & (w2 < 1.5 * variance)


@inline
def chance_of_zero(mean: Lanes, p: Lanes) -> Lanes:
    log2 = mean * polynomial(p, _LOG2_MISS_SLOPE)
    rounded = log2 + _ROUNDER
    power = reinterpret((reinterpret(rounded) << 23) + _ONE_BITS)
    return power * polynomial(log2 - (rounded - _ROUNDER), _POWER_OF_TWO)


@inline
def search_error(mean: Lanes) -> Lanes:
    """A bound on the error of any sum of the probabilities from zero up."""
    return fma(mean, 6e-7, 8e-7)


@inline
def search_on(
    done: int, growth: Lanes, odds: Lanes, term: Lanes, left: Lanes, k: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """Take the next `STRIDE` probabilities from what is left of u, while any is, and count them.

    `term` is the probability of `done`, `odds` is p / (1 − p), and `growth` is (n + 1)·odds.
    """
    term = where(left > 0.0, term, 0.0)  # else it would become subnormal, which can be slow
    rest = left
    for step in range(STRIDE):
        short = rest > 0.0
        term = term * fma(growth, _RECIPROCALS[np.uint64(done + step)], odds * -1.0)
        rest = rest - term
        k, left = where(short, k + 1.0, k), where(short, rest, left)
    return term, left, k
