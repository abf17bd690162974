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

    def _argument(self, values: ArrayLike, what: str) -> Floats:
        return fitted_to(self._shape, values, what)

    def uniform(self, low: ArrayLike = 0.0, high: ArrayLike = 1.0) -> Floats:
        out = np.empty(self._shape)
        bits.fill_uniform(self._keys, out)
        return _shifted(out, low, np.subtract(high, low))

    def normal(self, mean: ArrayLike = 0.0, sd: ArrayLike = 1.0) -> Floats:
        out = np.empty(self._shape)
        bits.fill_normal(self._keys, out)
        return _shifted(out, mean, sd)

    def binomial(self, n: ArrayLike, p: ArrayLike) -> Floats:
        """`n` must be a whole number."""
        out = np.empty(self._shape)
        sizes, chances = self._argument(n, "binomial's n"), self._argument(p, "binomial's p")
        counts.fill_counts(self._keys, sizes, chances, False, out)
        return out

    def poisson(self, mean: ArrayLike) -> Floats:
        out = np.empty(self._shape)
        counts.fill_counts(self._keys, self._argument(mean, "The mean"), _NO_CHANCE, True, out)
        return out

    def gamma(self, shape: ArrayLike, scale: ArrayLike = 1.0) -> Floats:
        out = np.empty(self._shape)
        gamma.fill_gamma(self._keys, self._argument(shape, "gamma's shape"), out)
        return _shifted(out, 0.0, np.where(np.less(scale, 0), np.nan, scale))

    def negbin(self, mean: ArrayLike, size: ArrayLike) -> Floats:
        """The variance is `mean + mean² / size`."""
        size = np.minimum(size, 1e30)
        return self.poisson(self.gamma(size, np.divide(mean, size)))


def _shifted(draws: Floats, shift: ArrayLike, scale: ArrayLike) -> Floats:
    if not (isinstance(scale, float) and scale == 1):
        np.multiply(draws, scale, out=draws)
    if not (isinstance(shift, float) and shift == 0):
        np.add(draws, shift, out=draws)
    return draws
