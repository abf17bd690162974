"""Functions and log-densities over blocks. Each argument is broadcast to the shape of `out`."""

import numpy as np

from osmc.inference.arrays import Floats
from osmc.inference.kernels.compiling import inline, kernel
from osmc.inference.kernels.elementary import exp, expm1, log, log1p, log_gamma
from osmc.inference.kernels.lanes import WIDTH, Lanes, any_of, load, negate, splat, store, where


@kernel
def fill_exp(x: Floats, out: Floats) -> None:
    for start in range(0, out.shape[1], WIDTH):
        store(out, 0, start, exp(load(x, 0, start)))


@kernel
def fill_expm1(x: Floats, out: Floats) -> None:
    for start in range(0, out.shape[1], WIDTH):
        store(out, 0, start, expm1(load(x, 0, start)))


@kernel
def fill_log(x: Floats, out: Floats) -> None:
    for start in range(0, out.shape[1], WIDTH):
        store(out, 0, start, log(load(x, 0, start)))


@inline
def _times(count: Lanes, logarithm: Lanes) -> Lanes:
    """count·logarithm, where 0·log 0 is 0."""
    return where(count == 0.0, 0.0, count * logarithm)


@inline
def _checked(density: Lanes, possible: Lanes, valid: Lanes) -> Lanes:
    return where(valid, where(possible, density, -np.inf), np.nan)


@kernel
def fill_poisson_logpdf(ys: Floats, means: Floats, out: Floats) -> None:
    log_factorial = splat(0.0)
    for row in range(len(out)):
        for start in range(0, out.shape[1], WIDTH):
            y, mean = load(ys, row, start), load(means, row, start)
            if start == 0 or ys.shape[1] > 1:
                log_factorial = log_gamma(y + 1.0)
            density = _times(y, log(mean)) - mean - log_factorial
            store(
                out, row, start, _checked(density, negate(y < 0.0) & (mean < np.inf), mean >= 0.0)
            )


@kernel
def fill_negbin_logpdf(ys: Floats, means: Floats, sizes: Floats, out: Floats) -> None:
    constant = inverse = splat(0.0)
    for row in range(len(out)):
        for start in range(0, out.shape[1], WIDTH):
            y, mean, size = load(ys, row, start), load(means, row, start), load(sizes, row, start)
            # Past this size the distribution is Poisson's to rounding, and infinity is allowed.
            size = where(size > 1e30, 1e30, size)
            if start == 0 or ys.shape[1] > 1 or sizes.shape[1] > 1:
                inverse = 1.0 / size
                constant = _log_rising(y, size) - log_gamma(y + 1.0)
            ratio = mean * inverse
            spread = log1p(ratio) if any_of(size > 1e4) else log(1.0 + ratio)
            density = constant + _times(y, log(mean)) - (y + size) * spread
            possible = negate(y < 0.0) & (mean < np.inf)
            store(out, row, start, _checked(density, possible, (mean >= 0.0) & (size > 0.0)))


@inline
def _log_rising(y: Lanes, size: Lanes) -> Lanes:
    """log Γ(size + y) − log Γ(size) − y log size, without cancellation when the size is large."""
    plain = log_gamma(y + size) - log_gamma(size) - y * log(size)
    stirling = (size + y - 0.5) * log1p(y / size) - y - y / (12.0 * size * (size + y))
    return where(size > 1e4, stirling, plain)


@kernel
def fill_binomial_logpdf(ys: Floats, sizes: Floats, chances: Floats, out: Floats) -> None:
    log_factorial = log_hit = log_miss = splat(0.0)
    for row in range(len(out)):
        for start in range(0, out.shape[1], WIDTH):
            y, n, p = load(ys, row, start), load(sizes, row, start), load(chances, row, start)
            if start == 0 or ys.shape[1] > 1:
                log_factorial = log_gamma(y + 1.0)
            if start == 0 or chances.shape[1] > 1:
                log_hit, log_miss = log(p), log1p(0.0 - p)
            ways = log_gamma(n + 1.0) - log_gamma(n - y + 1.0) - log_factorial
            density = ways + _times(y, log_hit) + _times(n - y, log_miss)
            valid = (n >= 0.0) & (p >= 0.0) & (p <= 1.0)
            store(out, row, start, _checked(density, negate((y < 0.0) | (y > n)), valid))
