"""Functions and log-densities over blocks. Each argument is broadcast to the shape of `out`."""

import math

import numpy as np

from osmc.inference.arrays import Floats
from osmc.inference.kernels.blocks import SPAN, changes, filled, flat, float_buffer, load, store
from osmc.inference.kernels.compiling import inline, kernel
from osmc.inference.kernels.elementary import (
    SMALLEST,
    exp,
    expm1,
    log,
    log1p,
    log_gamma,
    log_of_positive,
    log_rising,
)
from osmc.inference.kernels.lanes import (
    WIDTH,
    Lanes,
    absolute,
    any_of,
    fma,
    lane,
    negate,
    splat,
    where,
)

_HUGE_SIZE = 1e3
"""A negative binomial's size past which it would magnify the rounding of 1 + mean / size."""


@kernel
def fill_exp(x: Floats, out: Floats) -> None:
    for start in range(0, out.size, WIDTH):
        store(flat(out), 0, start, exp(load(flat(x), 0, start)))


@kernel
def fill_expm1(x: Floats, out: Floats) -> None:
    for start in range(0, out.size, WIDTH):
        store(flat(out), 0, start, expm1(load(flat(x), 0, start)))


@kernel
def fill_log(x: Floats, out: Floats) -> None:
    for start in range(0, out.size, WIDTH):
        store(flat(out), 0, start, log(load(flat(x), 0, start)))


@kernel
def fill_logaddexp(firsts: Floats, seconds: Floats, out: Floats) -> None:
    for row in range(len(out)):
        for start in range(0, out.shape[1], WIDTH):
            a, b = load(firsts, row, start), load(seconds, row, start)
            gap = where(a == b, 0.0, absolute(a - b))  # two like infinities are no distance apart
            store(out, row, start, where(a > b, a, b) + log1p(exp(0.0 - gap)))


@inline
def _times(count: Lanes, logarithm: Lanes) -> Lanes:
    """count·logarithm, where 0·log 0 is 0."""
    return where(count == 0.0, 0.0, count * logarithm)


@inline
def _checked(density: Lanes, impossible: Lanes, valid: Lanes) -> Lanes:
    return where(valid, where(impossible, -np.inf, density), np.nan)


@kernel
def fill_normal_logpdf(ys: Floats, means: Floats, sds: Floats, out: Floats) -> None:
    constant = inverse = splat(0.0)
    for row in range(len(out)):
        for start in range(0, out.shape[1], WIDTH):
            if changes(sds, row, start):
                sd = load(sds, row, start)
                constant, inverse = -0.5 * math.log(math.tau) - log(sd), 1.0 / sd
            z = (load(ys, row, start) - load(means, row, start)) * inverse
            store(out, row, start, fma(-0.5 * z, z, constant))


@kernel
def fill_poisson_logpdf(ys: Floats, means: Floats, out: Floats) -> None:
    log_factorial = splat(0.0)
    for row in range(len(out)):
        for start in range(0, out.shape[1], WIDTH):
            y, mean = load(ys, row, start), load(means, row, start)
            if changes(ys, row, start):
                log_factorial = log_gamma(y + 1.0)
            density = _times(y, log(mean)) - mean - log_factorial
            store(out, row, start, _checked(density, (y < 0.0) | (mean == np.inf), mean >= 0.0))


@inline
def _bounded(size: Lanes) -> Lanes:
    """Past this size the negative binomial is Poisson's to rounding, so infinity is allowed."""
    return where(size > 1e30, 1e30, size)


@kernel
def _fill_negbin_constant(ys: Floats, sizes: Floats, out: Floats) -> None:
    """The part of the log-density that the mean has no part in."""
    log_factorial = splat(0.0)
    for row in range(len(out)):
        for start in range(0, out.shape[1], WIDTH):
            y, size = load(ys, row, start), _bounded(load(sizes, row, start))
            if changes(ys, row, start):
                log_factorial = log_gamma(y + 1.0)
            constant = log_rising(size, y) - log_factorial
            store(out, row, start, _checked(constant, y < 0.0, size > 0.0))


@kernel
def fill_negbin_logpdf(
    ys: Floats, means: Floats, sizes: Floats, column: Floats, out: Floats
) -> None:
    """`column` is scratch, with one value for each row."""
    varied = ys.shape[1] > 1 or sizes.shape[1] > 1
    if varied:
        _fill_negbin_constant(ys, sizes, out)
    else:
        _fill_negbin_constant(flat(ys), flat(sizes), flat(column))
    for row in range(len(out)):
        if varied:
            for start in range(0, out.shape[1], WIDTH):
                y, size = load(ys, row, start), _bounded(load(sizes, row, start))
                mean, constant = load(means, row, start), load(out, row, start)
                store(out, row, start, _negbin_logpdf(y, mean, size, constant))
        else:
            count, common = lane(load(ys, row, 0), 0), lane(_bounded(load(sizes, row, 0)), 0)
            _fill_negbin_row((count, common, column[row, 0]), means, out, row)


@inline
def _negbin_logpdf(y: Lanes, mean: Lanes, size: Lanes, constant: Lanes) -> Lanes:
    ratio = mean * (1.0 / size)
    rounded = 1.0 + ratio
    spread = log_of_positive(rounded)
    if any_of(size > _HUGE_SIZE):
        spread = spread + where(size > _HUGE_SIZE, (ratio - (rounded - 1.0)) / rounded, 0.0)
    density = fma(0.0 - (y + size), spread, fma(y, log_of_positive(mean), constant))
    ordinary = (mean >= SMALLEST) & (ratio < np.inf)
    if any_of(negate(ordinary)):
        certain = (mean < 1.0) & (y == 0.0)
        edge = _checked(splat(0.0), negate(certain), (mean >= 0.0) & (size > 0.0))
        density = where(ordinary, density, edge)
    return density


@inline
def _fill_negbin_row(
    shared: tuple[float, float, float], means: Floats, out: Floats, row: int
) -> None:
    """The same bits as `_negbin_logpdf`, for a row that shares its y, size and constant.

    Each logarithm has its own loop. With both in one, AVX2 runs out of registers.
    """
    y, size, constant = shared
    inverse, spreads = 1.0 / size, float_buffer()
    # `log_of_positive` gives at least 700 in size for any mean that it cannot take.
    ordinary = 300.0 if abs(inverse) < 1e150 else 0.0
    for at in range(0, out.shape[1], SPAN):
        for i in range(filled(out, at)):
            ratio = load(means, row, at + i * WIDTH) * inverse
            rounded = 1.0 + ratio
            spread = log_of_positive(rounded)
            if size > _HUGE_SIZE:
                spread = spread + (ratio - (rounded - 1.0)) / rounded
            spreads[i] = spread
        for i in range(filled(out, at)):
            mean = load(means, row, at + i * WIDTH)
            log_mean = log_of_positive(mean)
            density = fma(0.0 - (y + size), spreads[i], fma(y, log_mean, constant))
            if any_of(absolute(log_mean) >= ordinary):
                density = _negbin_logpdf(splat(y), mean, splat(size), splat(constant))
            store(out, row, at + i * WIDTH, density)


@kernel
def fill_binomial_logpdf(ys: Floats, sizes: Floats, chances: Floats, out: Floats) -> None:
    log_factorial = log_hit = log_miss = splat(0.0)
    for row in range(len(out)):
        for start in range(0, out.shape[1], WIDTH):
            y, n, p = load(ys, row, start), load(sizes, row, start), load(chances, row, start)
            if changes(ys, row, start):
                log_factorial = log_gamma(y + 1.0)
            if changes(chances, row, start):
                log_hit, log_miss = log(p), log1p(0.0 - p)
            ways = log_rising(n - y + 1.0, y) + y * log(n - y + 1.0) - log_factorial
            density = ways + _times(y, log_hit) + _times(n - y, log_miss)
            valid = (n >= 0.0) & (p >= 0.0) & (p <= 1.0)
            store(out, row, start, _checked(density, (y < 0.0) | (y > n), valid))
