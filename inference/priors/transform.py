"""Priors, and the unconstrained space in which θ-particles move.

An independent prior maps each parameter to its normal score, z = Φ⁻¹(F(θ)). The Jacobian of that
map cancels the prior's density, which leaves exactly N(0, I), whatever the bounds and skews were.
So a parameter on which the data are silent stays Gaussian, and an anchor loses nothing of it. A
discrete parameter is a step function of its score, and needs nothing more.
"""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np
from scipy import special

from osmc.inference.arrays import Floats
from osmc.inference.priors.joint import JointPrior, JointTransform

Prior = Mapping[str, Any] | JointPrior
"""A joint prior, or for each name a SciPy distribution or a fixed number."""

FURTHEST_SCORE = 37.0
"""Beyond it, Φ underflows."""


class ParameterTransform(Protocol):
    """A prior as a density over unconstrained points z, of shape (thetas, free parameters)."""

    names: tuple[str, ...]
    fixed: Mapping[str, float]

    def sample(self, n: int, rng: np.random.Generator) -> Floats: ...

    def log_density(self, z: Floats) -> Floats: ...

    def values(self, z: Floats) -> Floats:
        """The free parameters on their own scales."""


def is_fixed(entry: object) -> bool:
    return isinstance(entry, int | float | np.number)


def make_transform(prior: Prior | None) -> ParameterTransform:
    # A prior fitted to draws brings its own.
    own: ParameterTransform | None = getattr(prior, "transform", None)
    if own is not None and hasattr(own, "log_density"):
        return own
    if isinstance(prior, JointPrior):
        return JointTransform(prior)
    if isinstance(prior, Mapping):
        return _Independent(prior)
    raise TypeError(
        'The prior must be a mapping like {"rho": scipy.stats.uniform(0, 1)}, or an object with '
        f"sample(n, rng) and logpdf(theta), not {prior!r}."
    )


def columns(transform: ParameterTransform, values: Floats) -> dict[str, Floats]:
    """Every parameter by name, the fixed ones too."""
    fixed = {name: np.full(len(values), value) for name, value in transform.fixed.items()}
    return fixed | dict(zip(transform.names, values.T, strict=True))


def moments(transform: ParameterTransform) -> tuple[Floats, Floats]:
    """The prior's mean in unconstrained space, and the Cholesky factor of its covariance."""
    d = len(transform.names)
    if isinstance(transform, _Independent) or not d:
        return np.zeros(d), np.eye(d)
    z = transform.sample(4096, np.random.default_rng(0))
    offsets = z - (mean := z.mean(axis=0))
    covariance = np.einsum("ni,nj->ij", offsets, offsets) / len(z)
    return mean, np.linalg.cholesky(covariance * (1 + 1e-9 * np.eye(d))).astype(float)


class _Independent:
    def __init__(self, prior: Mapping[str, Any]) -> None:
        self.fixed: Mapping[str, float] = {
            name: float(entry) for name, entry in prior.items() if is_fixed(entry)
        }
        for name, value in self.fixed.items():
            if math.isnan(value):
                raise ValueError(f'"{name}" is fixed at NaN. Give it a number or a distribution.')
        self.names = tuple(name for name in prior if name not in self.fixed)
        self._maps = [
            (_shared_map if _is_frozen(prior[name]) else _from_score)(name, prior[name])
            for name in self.names
        ]

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        # One draw from each of n equally likely slices: still the prior, with less noise.
        slices = rng.permuted(np.tile(np.arange(n), (len(self.names), 1)), axis=1).T
        return np.ascontiguousarray(special.ndtri((slices + rng.random(slices.shape)) / n))

    def log_density(self, z: Floats) -> Floats:
        density: Floats = -0.5 * np.square(z).sum(axis=1)
        return np.where((np.abs(z) < FURTHEST_SCORE).all(axis=1), density, -np.inf)

    def values(self, z: Floats) -> Floats:
        values = np.empty(z.shape)
        with np.errstate(all="ignore"):  # an infinite value fails in the model, and is counted
            for column, from_score in enumerate(self._maps):
                values[:, column] = from_score(z[:, column])
        return values


def _from_score(name: str, distribution: Any) -> Callable[[Floats], Floats]:
    """The map from a normal score to the value with the same share of the prior below it."""
    lower, upper = _quantile_functions(name, distribution)
    try:
        middle = np.asarray(lower(0.5), float)
    except TypeError:
        raise TypeError(
            f'The prior for "{name}" lacks its arguments. Write scipy.stats.lognorm(0.5), say.'
        ) from None
    if middle.ndim or not np.isfinite(middle):
        raise ValueError(f'The prior for "{name}" has the median {middle}. Check its arguments.')
    # SciPy takes as long to check a call as a filter takes to step, so common families skip it.
    family = getattr(getattr(distribution, "dist", None), "name", None)
    if family in ("uniform", "norm", "lognorm"):
        low, above, high = lower([0.0, special.ndtr(1.0), 1.0])
        if family == "uniform":
            return lambda z: low + (high - low) * special.ndtr(z)
        if family == "norm":
            return lambda z: middle + (above - middle) * z
        sigma = math.log((above - low) / (middle - low))
        return lambda z: low + (middle - low) * np.exp(sigma * z)

    def from_score(z: Floats) -> Floats:
        values = np.array(lower(special.ndtr(z)), float)
        if upper and (far := z > 4).any():  # where Φ is too near to 1 to keep its digits
            values[far] = upper(special.ndtr(-z[far]))
        return values

    return from_score


_shared_map = functools.lru_cache(maxsize=256)(_from_score)
"""Thousands of streams may have the same distributions, each in a model of its own."""


def _is_frozen(distribution: Any) -> bool:
    """Any other kind might be changed after its map was made."""
    return type(distribution).__name__ == "rv_continuous_frozen"


def _quantile_functions(name: str, distribution: Any) -> tuple[Any, Any]:
    for lower, upper in ("ppf", "isf"), ("icdf", "iccdf"):
        if callable(quantile := getattr(distribution, lower, None)):
            return quantile, getattr(distribution, upper, None)
    raise TypeError(
        f'The prior for "{name}" must be a number or a SciPy distribution of one variable, such as '
        f"scipy.stats.lognorm(0.5), not {distribution!r}."
    )
