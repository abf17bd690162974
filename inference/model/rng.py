"""Random draws for model code, and the keys from which all randomness comes."""

import hashlib
import secrets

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

    def uniform(self, low: ArrayLike = 0.0, high: ArrayLike = 1.0) -> Floats:
        lows = fitted_to(self._shape, low, "uniform's low")
        highs = fitted_to(self._shape, high, "uniform's high")
        bits.fill_uniform(self._keys, lows, highs, out := np.empty(self._shape))
        return out

    def normal(self, mean: ArrayLike = 0.0, sd: ArrayLike = 1.0) -> Floats:
        means = fitted_to(self._shape, mean, "normal's mean")
        sds = fitted_to(self._shape, sd, "normal's sd")
        bits.fill_normal(self._keys, means, sds, out := np.empty(self._shape))
        return out

    def binomial(self, n: ArrayLike, p: ArrayLike) -> Floats:
        """`n` must be a whole number."""
        sizes = fitted_to(self._shape, n, "binomial's n")
        chances = fitted_to(self._shape, p, "binomial's p")
        counts.fill_counts(self._keys, sizes, chances, False, out := np.empty(self._shape))
        return out

    def poisson(self, mean: ArrayLike) -> Floats:
        means = fitted_to(self._shape, mean, "poisson's mean")
        counts.fill_counts(self._keys, means, _NO_CHANCE, True, out := np.empty(self._shape))
        return out

    def gamma(self, shape: ArrayLike, scale: ArrayLike = 1.0) -> Floats:
        shapes = fitted_to(self._shape, shape, "gamma's shape")
        scales = fitted_to(self._shape, scale, "gamma's scale")
        gamma.fill_gamma(self._keys, shapes, scales, out := np.empty(self._shape))
        return out

    def negbin(self, mean: ArrayLike, size: ArrayLike) -> Floats:
        """The variance is `mean + mean² / size`."""
        sizes = np.minimum(fitted_to(self._shape, size, "negbin's size"), 1e30)
        means = fitted_to(self._shape, mean, "negbin's mean")
        return self.poisson(self.gamma(sizes, means / sizes))
