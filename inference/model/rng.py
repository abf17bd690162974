"""Random draws for model code, and the keys from which all randomness comes."""

import hashlib
import secrets
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from osmc.inference.arrays import Floats, Keys, fitted_to
from osmc.inference.kernels import bits, counts, gamma

_NO_CHANCE = np.zeros((1, 1))


def derive(*path: int | str) -> int:
    """A 64-bit key for one use, such as (seed, step, "move", 2), unrelated to any other's."""
    text = repr([part if isinstance(part, str) else int(part) for part in path])
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest())


def root_key(seed: int | None) -> int:
    if not isinstance(seed, int | np.integer | None):
        raise TypeError(f"seed must be a whole number or None, not {seed!r}.")
    return secrets.randbits(64) if seed is None else derive(seed)


def generator(*path: int | str) -> np.random.Generator:
    """For the few draws that are made once for each θ."""
    return np.random.Generator(np.random.PCG64(derive(*path)))


def row_keys(count: int, *path: int | str) -> Keys:
    """A key for each row of a block."""
    return np.random.PCG64(derive(*path)).random_raw(count)


class Rng:
    """Exact draws, one for each particle. Invalid arguments give NaN.

    An argument is a number, or has the shape of `theta.name` or of `x.name`.
    """

    def __init__(self, keys: Keys, width: int) -> None:
        self._keys, self._shape = keys, (len(keys), width)
        self._fitted = partial(fitted_to, self._shape)

    def _draw(self, fill: Callable[..., None], *arguments: Floats | bool) -> Floats:
        out = np.empty(self._shape)
        fill(self._keys, *arguments, out)
        return out

    def uniform(self, low: ArrayLike = 0.0, high: ArrayLike = 1.0) -> Floats:
        lows, highs = self._fitted(low, "uniform's low"), self._fitted(high, "uniform's high")
        return self._draw(bits.fill_uniform, lows, highs)

    def normal(self, mean: ArrayLike = 0.0, sd: ArrayLike = 1.0) -> Floats:
        means, sds = self._fitted(mean, "normal's mean"), self._fitted(sd, "normal's sd")
        return self._draw(bits.fill_normal, means, sds)

    def binomial(self, n: ArrayLike, p: ArrayLike) -> Floats:
        """`n` must be a whole number."""
        sizes, chances = self._fitted(n, "binomial's n"), self._fitted(p, "binomial's p")
        return self._draw(counts.fill_counts, sizes, chances, False)

    def poisson(self, mean: ArrayLike) -> Floats:
        means = self._fitted(mean, "poisson's mean")
        return self._draw(counts.fill_counts, means, _NO_CHANCE, True)

    def gamma(self, shape: ArrayLike, scale: ArrayLike = 1.0) -> Floats:
        shapes, scales = self._fitted(shape, "gamma's shape"), self._fitted(scale, "gamma's scale")
        return self._draw(gamma.fill_gamma, shapes, scales)

    def negbin(self, mean: ArrayLike, size: ArrayLike) -> Floats:
        """The variance is `mean + mean² / size`."""
        sizes = np.minimum(self._fitted(size, "negbin's size"), 1e30)
        return self.poisson(self.gamma(sizes, self._fitted(mean, "negbin's mean") / sizes))
