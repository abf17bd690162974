"""Priors, and the unconstrained space in which θ-particles move.

An independent prior maps each parameter to its normal score, z = Φ⁻¹(F(θ)). The Jacobian of that
map cancels the prior's density, which leaves exactly N(0, I), whatever the bounds and skews were.
So a parameter on which the data are silent stays Gaussian, and an anchor loses nothing of it.
"""

from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from osmc.inference.arrays import Floats


@runtime_checkable
class JointPrior(Protocol):
    """A prior over all parameters together."""

    def sample(self, n: int, rng: np.random.Generator) -> Mapping[str, ArrayLike]:
        """`n` draws of each parameter, by name."""

    def logpdf(self, theta: Mapping[str, Floats]) -> ArrayLike:
        """The log-density of each draw, up to a constant; −∞ outside the support."""


Prior = Mapping[str, Any] | JointPrior
"""A joint prior, or for each name a SciPy distribution or a fixed number."""


class Space(Protocol):
    """A prior as a density over unconstrained points z, of shape (thetas, free parameters)."""

    names: tuple[str, ...]
    fixed: Mapping[str, float]

    def sample(self, n: int, rng: np.random.Generator) -> Floats: ...

    def log_density(self, z: Floats) -> Floats: ...

    def values(self, z: Floats) -> Floats:
        """The free parameters on their own scales."""


def make_space(prior: Prior | None) -> Space:
    if isinstance(prior, Mapping):
        return _Independent(prior)
    if isinstance(prior, JointPrior):
        return _Joint(prior)
    raise TypeError(
        'The prior must be a mapping like {"rho": scipy.stats.uniform(0, 1)}, or an object with '
        f"sample(n, rng) and logpdf(theta), not {prior!r}."
    )


def columns(space: Space, values: Floats) -> dict[str, Floats]:
    """Every parameter by name, the fixed ones too."""
    fixed = {name: np.full(len(values), value) for name, value in space.fixed.items()}
    return fixed | dict(zip(space.names, values.T, strict=True))


class _Independent:
    def __init__(self, prior: Mapping[str, Any]) -> None:
        numbers = (int, float, np.number)
        self.fixed: Mapping[str, float] = {
            name: float(entry) for name, entry in prior.items() if isinstance(entry, numbers)
        }
        self.names = tuple(name for name in prior if name not in self.fixed)
        self._quantiles = [_quantile_functions(name, prior[name]) for name in self.names]

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        # One draw from each of n equally likely slices: still the prior, with less noise.
        slices = rng.permuted(np.tile(np.arange(n), (len(self.names), 1)), axis=1).T
        return np.ascontiguousarray(special.ndtri((slices + rng.random(slices.shape)) / n))

    def log_density(self, z: Floats) -> Floats:
        density: Floats = -0.5 * np.square(z).sum(axis=1)
        return np.where((np.abs(z) < 37).all(axis=1), density, -np.inf)  # beyond, Φ underflows

    def values(self, z: Floats) -> Floats:
        tails, values = special.ndtr(-np.abs(z)), np.empty_like(z)
        for column, (lower, upper) in enumerate(self._quantiles):
            high = z[:, column] > 0  # each tail has its own function, to keep its precision
            values[high, column] = upper(tails[high, column])
            values[~high, column] = lower(tails[~high, column])
        return values


def _quantile_functions(name: str, distribution: Any) -> tuple[Any, Any]:
    for lower, upper in ("ppf", "isf"), ("icdf", "iccdf"):
        if hasattr(distribution, lower):
            try:
                median = getattr(distribution, lower)(0.5)
            except TypeError:
                break
            if np.ndim(median) or not np.isfinite(median):
                raise ValueError(
                    f'The prior for "{name}" has the median {median}. Check its arguments.'
                )
            return getattr(distribution, lower), getattr(distribution, upper)
    raise TypeError(
        f'The prior for "{name}" must be a number or a SciPy distribution with its arguments, '
        f"such as scipy.stats.lognorm(0.5), not {distribution!r}."
    )


class _Joint:
    """Each parameter is stretched from its bounds to the real line, by a log or a logit."""

    def __init__(self, prior: JointPrior) -> None:
        self._prior = prior
        self.fixed: Mapping[str, float] = {}
        draws = prior.sample(256, np.random.default_rng(0))
        if not isinstance(draws, Mapping):
            raise TypeError(
                "A joint prior's sample(n, rng) must return a mapping of names to draws."
            )
        self.names = tuple(draws)
        points = self._stack(draws)
        if not np.isfinite(self._logpdf(points)).all():
            raise ValueError("The joint prior's logpdf is not finite at some of its own draws.")
        self._low, self._high = (
            np.array([self._edge(points, column, side) for column in range(len(self.names))])
            for side in (-1, 1)
        )

    def _stack(self, draws: Mapping[str, ArrayLike]) -> Floats:
        return np.column_stack([np.asarray(draws[name], float) for name in self.names])

    def _logpdf(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            density = np.asarray(self._prior.logpdf(columns(self, values)), float)
        return np.where(np.isfinite(density), density, -np.inf)

    def _edge(self, points: Floats, column: int, side: int) -> float:
        """Where the support ends along one axis, if that is the same from every draw."""
        inside, probe = points[:, column].copy(), points.copy()
        spread = np.ptp(inside)
        outside = np.full_like(inside, side * (np.max(side * inside) + spread))
        for _ in range(60):
            probe[:, column] = middle = (inside + outside) / 2
            supported = np.isfinite(self._logpdf(probe))
            inside, outside = (
                np.where(supported, middle, inside),
                np.where(supported, outside, middle),
            )
        probe[:, column] = outside
        is_edge = np.ptp(inside) < 1e-9 * spread and not np.isfinite(self._logpdf(probe)).any()
        return float(inside.mean()) if is_edge else side * np.inf

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        values = self._stack(self._prior.sample(n, rng))
        above = np.where(np.isfinite(self._low), values - self._low, 1.0)
        under = np.where(np.isfinite(self._high), self._high - values, 1.0)
        z = np.log(np.maximum(above, 1e-300)) - np.log(np.maximum(under, 1e-300))
        return np.where(np.isfinite(self._low) | np.isfinite(self._high), z, values)

    def log_density(self, z: Floats) -> Floats:
        values, log_jacobian = self._transform(z)
        return self._logpdf(values) + log_jacobian

    def values(self, z: Floats) -> Floats:
        return self._transform(z)[0]

    def _transform(self, z: Floats) -> tuple[Floats, Floats]:
        values, log_jacobian = z.copy(), np.zeros(len(z))
        for column, (low, high) in enumerate(zip(self._low, self._high, strict=True)):
            point = z[:, column]
            if np.isfinite(low) and np.isfinite(high):
                values[:, column] = low + (high - low) * special.expit(point)
                log_jacobian += special.log_expit(point) + special.log_expit(-point)
            elif np.isfinite(low) or np.isfinite(high):
                edge, side = (low, 1) if np.isfinite(low) else (high, -1)
                values[:, column] = edge + side * np.exp(np.minimum(side * point, 700))
                log_jacobian += side * point
        return values, log_jacobian
