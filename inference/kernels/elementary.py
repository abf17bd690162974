"""exp, log and log-gamma on lanes, to within a few units in the last place.

The C library's versions take one number at a time.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from osmc.inference.kernels.compiling import inline
from osmc.inference.kernels.lanes import (
    Lanes,
    absolute,
    any_of,
    fma,
    negate,
    polynomial,
    reinterpret,
    splat,
    to_single,
    where,
)

ONE_BITS = np.uint64(0x3FF0000000000000)
_SQRT_HALF_BITS = np.uint64(0x3FE6A09E667F3BCD)
_MANTISSA = np.uint64(2**52 - 1)
_TWO_52_BITS = np.uint64(0x4330000000000000)
_ROUNDER = 1.5 * 2.0**52  # adding this leaves the nearest whole number in the low bits
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
SMALLEST = 2.0**-1022

SINGLE_ONE_BITS, _SINGLE_SQRT_HALF_BITS = 0x3F800000, 0x3F3504F3


def fitted(f: Callable[[float], float], low: float, high: float, terms: int) -> tuple[float, ...]:
    """The coefficients of a polynomial that is close to f, well enough for single precision."""
    fit = Chebyshev.interpolate(np.vectorize(f), terms - 1, (low, high))
    return tuple(float(term.real) for term in fit.convert(kind=Polynomial).coef)


def _economised(series: list[float], low: float, high: float, terms: int) -> tuple[float, ...]:
    """A power series in fewer terms, by Chebyshev's economisation, to double precision."""
    rest = Polynomial(series)
    for degree in range(len(series) - 1, terms - 1, -1):
        wave = Chebyshev.basis(degree, (low, high)).convert(kind=Polynomial)
        rest = (rest - wave * (rest.coef[degree] / wave.coef[degree])).truncate(degree)
    return tuple(float(term.real) for term in rest.coef)


_LOG_SLOPE = fitted(lambda x: math.log1p(x) / x, math.sqrt(0.5) - 1, math.sqrt(2) - 1, 8)
_EXPM1_SERIES = _economised([1 / math.factorial(k) for k in range(1, 16)], -0.347, 0.347, 11)
_SHORT_EXPM1_SERIES = _economised(list(_EXPM1_SERIES), -0.347, 0.347, 9)
_ATANH_SERIES = _economised([2 / k for k in range(1, 25, 2)], 0, 0.0295, 8)
_STIRLING_SERIES = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)


@inline
def _split_exp(x: Lanes) -> tuple[Lanes, Lanes]:
    """(2ᵏ, m) such that exp(x) = 2ᵏ(1 + m)."""
    rounded = fma(x, 1 / math.log(2), _ROUNDER)
    k = rounded - _ROUNDER
    rest = fma(k, -_LN2_LOW, fma(k, -_LN2_HIGH, x))
    power = reinterpret((reinterpret(rounded) << 52) + ONE_BITS)
    return power, rest * polynomial(rest, _EXPM1_SERIES)


@inline
def exp(x: Lanes) -> Lanes:
    """Results under 1e-307 are 0, and those over 1e308 are infinite."""
    power, rest = _split_exp(x)
    y = fma(power, rest, power)
    if any_of(absolute(x) > 708.0):
        y = where(x < -708.0, 0.0, where(x > 709.2, np.inf, y))
    return y


@inline
def capped_exp(x: Lanes) -> Lanes:
    """exp(min(x, 0)) to 13 digits, which is plenty for a weight, and needs no branch."""
    x = where(x > 0.0, 0.0, x)
    rounded = fma(x, 1 / math.log(2), _ROUNDER + 1023)
    rest = fma(rounded - (_ROUNDER + 1023), -math.log(2), x)
    power = reinterpret(reinterpret(rounded) << 52)
    return where(x < -708.0, 0.0, power * fma(rest, polynomial(rest, _SHORT_EXPM1_SERIES), 1.0))


@inline
def expm1(x: Lanes) -> Lanes:
    power, rest = _split_exp(x)
    y = fma(power, rest, power - 1.0)
    if any_of(absolute(x) > 708.0):
        y = where(x < -708.0, -1.0, where(x > 709.2, np.inf, y))
    return y


@inline
def log_of_positive(x: Lanes) -> Lanes:
    """For finite x ≥ 2.3e-308 only."""
    shifted = reinterpret(x) + (ONE_BITS - _SQRT_HALF_BITS)
    k = reinterpret((shifted >> 52) | _TWO_52_BITS) - (2.0**52 + 1023)
    mantissa = reinterpret((shifted & _MANTISSA) + _SQRT_HALF_BITS)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return fma(k, math.log(2), s * polynomial(s * s, _ATANH_SERIES))


@inline
def single_log(x: Lanes, plus: float) -> Lanes:
    """log x + `plus` in single precision, for finite x ≥ 1.2e-38 only."""
    shifted = reinterpret(x) + (SINGLE_ONE_BITS - _SINGLE_SQRT_HALF_BITS)
    k = to_single((shifted >> 23) - 127)
    rest = reinterpret((shifted & (2**23 - 1)) + _SINGLE_SQRT_HALF_BITS) - 1.0
    return fma(rest, polynomial(rest, _LOG_SLOPE), fma(k, math.log(2), plus))


@inline
def log(x: Lanes) -> Lanes:
    """Subnormal numbers count as zero."""
    y = log_of_positive(x)
    ordinary = (x >= SMALLEST) & (x < np.inf)
    if any_of(negate(ordinary)):
        y = where(ordinary, y, where(x >= 0.0, where(x < 1.0, -np.inf, np.inf), np.nan))
    return y


@inline
def log1p(x: Lanes) -> Lanes:
    rounded = 1.0 + x
    correction = (x - (rounded - 1.0)) / rounded
    return log(rounded) + where(absolute(x) < 1.0, correction, 0.0)


@inline
def _stirling_error(x: Lanes) -> Lanes:
    """What Stirling's formula leaves out of log Γ(x), for x ≥ 8."""
    inverse = 1.0 / x
    return inverse * polynomial(inverse * inverse, _STIRLING_SERIES)


@inline
def _rising_eight(x: Lanes) -> Lanes:
    """Γ(x + 8) / Γ(x), with the factors paired from the outside in."""
    outer = x * (x + 7.0)
    return outer * (outer + 6.0) * ((outer + 10.0) * (outer + 12.0))


@inline
def log_gamma(x: Lanes) -> Lanes:
    """For finite x > 0: Stirling's series, after stepping small arguments up past 8."""
    small, constant = x < 8.0, splat(math.log(math.tau) / 2)
    if any_of(small):
        constant = constant - where(small, log_of_positive(_rising_eight(x)), 0.0)
        x = where(small, x + 8.0, x)
    return fma(x - 0.5, log_of_positive(x), _stirling_error(x) - x) + constant


@inline
def log_rising(x: Lanes, count: Lanes) -> Lanes:
    """log Γ(x + count) − log Γ(x) − count·log x, without cancellation when x is large."""
    small, steps = x < 8.0, splat(0.0)
    if any_of(small):
        factors = log_of_positive(_rising_eight(x) / _rising_eight(x + count))
        steps = where(small, fma(count, log_of_positive(1.0 + 8.0 / x), factors), 0.0)
        x = where(small, x + 8.0, x)
    errors = _stirling_error(x + count) - _stirling_error(x)
    return fma(x + count - 0.5, log1p(count / x), errors - count) + steps
