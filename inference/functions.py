"""Fast functions and log-densities for model code. All broadcast as NumPy's do.

A log-density is −∞ for an impossible value, and NaN for invalid parameters.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from osmc.inference.arrays import Floats, as_block
from osmc.inference.kernels import pointwise


def _each(fill: Callable[[Floats, Floats], None], x: ArrayLike) -> Floats:
    flat = as_block(x).reshape(1, -1)
    out = np.empty_like(flat)
    fill(flat, out)
    return out.reshape(np.shape(x))[()]


def _broadcast(fill: Callable[..., None], *arguments: ArrayLike) -> Floats:
    together = np.broadcast(*arguments)
    if together.ndim == 2:
        blocks, out = [as_block(argument) for argument in arguments], np.empty(together.shape)
    else:
        blocks = [as_block(np.broadcast_to(a, together.shape)).reshape(1, -1) for a in arguments]
        out = np.empty((1, together.size))
    fill(*blocks, out)
    return out.reshape(together.shape)[()]


def exp(x: ArrayLike) -> Floats:
    """eˣ. Results under 1e-307 are 0."""
    return _each(pointwise.fill_exp, x)


def expm1(x: ArrayLike) -> Floats:
    """eˣ − 1, accurate near 0: `-expm1(-rate)` is the chance of an event in one unit of time."""
    return _each(pointwise.fill_expm1, x)


def log(x: ArrayLike) -> Floats:
    """The natural logarithm. Arguments under 2.3e-308 count as 0."""
    return _each(pointwise.fill_log, x)


def normal_logpdf(y: ArrayLike, mean: ArrayLike, sd: ArrayLike) -> Floats:
    """The normal log-density."""
    z: Floats = np.subtract(y, mean) * np.divide(math.sqrt(0.5), sd)
    return -0.5 * math.log(math.tau) - log(sd) - z * z


def poisson_logpdf(y: ArrayLike, mean: ArrayLike) -> Floats:
    """The Poisson log-probability. A fractional `y` is interpolated by the gamma function."""
    return _broadcast(pointwise.fill_poisson_logpdf, y, mean)


def negbin_logpdf(y: ArrayLike, mean: ArrayLike, size: ArrayLike) -> Floats:
    """The negative-binomial log-probability, with variance `mean + mean² / size`."""
    return _broadcast(pointwise.fill_negbin_logpdf, y, mean, size)


def binomial_logpdf(y: ArrayLike, n: ArrayLike, p: ArrayLike) -> Floats:
    """The log-probability of `y` successes in `n` trials."""
    return _broadcast(pointwise.fill_binomial_logpdf, y, n, p)
