"""Fast functions and log-densities for model code. All broadcast as NumPy's do.

A log-density is −∞ for an impossible value, and NaN for invalid parameters.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from osmc.inference.arrays import Floats, as_block
from osmc.inference.kernels import pointwise
from osmc.inference.model.tracing import traceable


def _each(fill: Callable[[Floats, Floats], None], x: ArrayLike) -> Floats:
    values = np.asarray(x)
    if values.ndim == 2:
        out = np.empty(values.shape)
        fill(as_block(values), out)
        return out
    out = np.empty(values.shape)
    fill(as_block(values).reshape(1, -1), out.reshape(1, -1))
    return out if out.ndim else out[()]


def _broadcast(fill: Callable[..., None], *arguments: ArrayLike) -> Floats:
    out = np.empty(np.broadcast(*arguments).shape)
    if out.ndim == 2 and out.size > len(out):
        fill(*map(as_block, arguments), out)
    else:  # lanes run along a row, so a column is better laid flat
        fill(*[_flat(argument, out) for argument in arguments], out.reshape(1, -1))
    return out if out.ndim else out[()]


def _flat(argument: ArrayLike, out: Floats) -> Floats:
    block = as_block(argument)
    if block.size not in (1, out.size):
        block = as_block(np.broadcast_to(argument, out.shape))
    return block.reshape(1, -1)


@traceable
def exp(x: ArrayLike) -> Floats:
    """eˣ. Results under 1e-307 are 0."""
    return _each(pointwise.fill_exp, x)


@traceable
def expm1(x: ArrayLike) -> Floats:
    """eˣ − 1, accurate near 0: `-expm1(-rate)` is the chance of an event in one unit of time."""
    return _each(pointwise.fill_expm1, x)


@traceable
def log(x: ArrayLike) -> Floats:
    """The natural logarithm. Arguments under 2.3e-308 count as 0."""
    return _each(pointwise.fill_log, x)


@traceable
def logaddexp(a: ArrayLike, b: ArrayLike) -> Floats:
    """log(eᵃ + eᵇ), for mixing two log-densities."""
    return _broadcast(pointwise.fill_logaddexp, a, b)


@traceable
def normal_logpdf(y: ArrayLike, mean: ArrayLike, sd: ArrayLike) -> Floats:
    """The normal log-density."""
    return _broadcast(pointwise.fill_normal_logpdf, y, mean, sd)


def poisson_logpdf(y: ArrayLike, mean: ArrayLike) -> Floats:
    """The Poisson log-probability. A fractional `y` is interpolated by the gamma function."""
    return _broadcast(pointwise.fill_poisson_logpdf, y, mean)


def _fill_negbin_logpdf(ys: Floats, means: Floats, sizes: Floats, out: Floats) -> None:
    pointwise.fill_negbin_logpdf(ys, means, sizes, np.empty((len(out), 1)), out)


@traceable
def negbin_logpdf(y: ArrayLike, mean: ArrayLike, size: ArrayLike) -> Floats:
    """The negative-binomial log-probability, with variance `mean + mean² / size`."""
    return _broadcast(_fill_negbin_logpdf, y, mean, size)


def binomial_logpdf(y: ArrayLike, n: ArrayLike, p: ArrayLike) -> Floats:
    """The log-probability of `y` successes in `n` trials."""
    return _broadcast(pointwise.fill_binomial_logpdf, y, n, p)
