"""A prior given as one object, and the unconstrained space that is found for it by probing."""

import inspect
from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from osmc.inference.arrays import Floats

Theta = Mapping[str, Floats]
"""A column of draws for each parameter."""

_COUNTS = ("n", "size", "count", "m", "num", "shape", "n_samples", "num_samples")
_GENERATORS = ("rng", "random_state", "generator", "gen", "seed", "key", "random")
_USAGE = (
    "A joint prior needs sample(n, rng), which returns a mapping from each name to n draws, and "
    "logpdf(theta), which takes such a mapping and returns n log-densities."
)


@runtime_checkable
class JointPrior(Protocol):
    """A prior over all parameters together."""

    def sample(self, n: int, rng: np.random.Generator) -> Mapping[str, ArrayLike]:
        """`n` draws of each parameter, by name."""

    def logpdf(self, theta: Mapping[str, Floats]) -> ArrayLike:
        """The log-density of each draw, up to a constant; −∞ outside the support."""


class NamedDraws(dict[str, Floats]):
    """Read as `theta["name"]`, or as `theta.name` like in a model."""

    def __getattr__(self, name: str) -> Floats:
        if name not in self:
            raise AttributeError(f'The prior\'s sample() gives no "{name}".')
        return self[name]


def joint_log_density(prior: JointPrior, fixed: Mapping[str, float], theta: Theta) -> Floats:
    """At each draw of the free parameters, and −∞ wherever it is not finite."""
    count = len(next(iter(theta.values())))
    constants = {name: np.full(count, value) for name, value in fixed.items()}
    with np.errstate(all="ignore"):
        density = np.asarray(prior.logpdf(NamedDraws(constants, **theta)), float).ravel()
    if len(density) != count:
        raise ValueError(f"{_USAGE} This logpdf() gave {len(density)} for {count} draws.")
    return np.where(np.isfinite(density), density, -np.inf)


class JointTransform:
    """Each parameter is stretched from its bounds to the real line, by a log or a logit."""

    def __init__(self, prior: JointPrior) -> None:
        self._prior = prior
        draws = self._draw(256, np.random.default_rng(0))
        self.fixed: Mapping[str, float] = {
            name: float(values[0]) for name, values in draws.items() if not np.ptp(values)
        }
        self.names = tuple(name for name in draws if name not in self.fixed)
        points = self._stack(draws)
        _require_density(self.names, points)
        if not np.isfinite(self._logpdf(points)).all():
            raise ValueError("The joint prior's logpdf is not finite at some of its own draws.")
        self._low, self._high = (
            np.array([self._edge(points, column, side) for column in range(len(self.names))])
            for side in (-1, 1)
        )

    def _draw(self, n: int, rng: np.random.Generator) -> dict[str, Floats]:
        draws = _call_sample(self._prior.sample, n, rng)
        if isinstance(draws, np.ndarray) and draws.dtype.names:
            draws = {name: draws[name] for name in draws.dtype.names}
        if not hasattr(draws, "keys"):
            raise TypeError(f"{_USAGE} This sample() returned a {type(draws).__name__}.")
        named = {name: np.asarray(draws[name], float).ravel() for name in list(draws.keys())}
        for name, values in named.items():
            if len(values) not in (1, n) or not np.isfinite(values).all():
                raise ValueError(f'{_USAGE} This sample() gave no {n} finite draws of "{name}".')
        if all(len(values) < n for values in named.values()):
            raise ValueError(f"{_USAGE} This sample() gave one draw when asked for {n}.")
        return named

    def _stack(self, draws: Theta) -> Floats:
        return np.column_stack([draws[name] for name in self.names])

    def _logpdf(self, values: Floats) -> Floats:
        theta = dict(zip(self.names, values.T.copy(), strict=True))
        return joint_log_density(self._prior, self.fixed, theta)

    def _edge(self, points: Floats, column: int, side: int) -> float:
        """Where the support ends along one axis, if that is the same from every draw."""
        inside, probe = points[:, column].copy(), points.copy()
        spread = np.ptp(inside)
        outside = np.full_like(inside, side * (np.max(side * inside) + spread))
        probe[:, column] = outside
        if np.isfinite(self._logpdf(probe)).any():
            return side * np.inf
        for _ in range(60):
            probe[:, column] = middle = (inside + outside) / 2
            supported = np.isfinite(self._logpdf(probe))
            inside = np.where(supported, middle, inside)
            outside = np.where(supported, outside, middle)
        if np.ptp(inside) > 1e-9 * spread:
            return side * np.inf
        edge = side * float(np.min(side * inside))
        return 0.0 if abs(edge) < 1e-15 * spread else edge

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        values = self._stack(self._draw(n, rng))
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


def _call_sample(sample: Any, n: int, rng: np.random.Generator) -> Any:
    """Pass the count and the generator by the names that `sample` has for them, in any order."""
    slots = inspect.signature(sample).parameters
    names = list(slots)
    count = next((name for name in names if name.lower() in _COUNTS), None)
    source = next((name for name in names if name.lower() in _GENERATORS), None)
    if count and source and all(slot.kind != slot.POSITIONAL_ONLY for slot in slots.values()):
        return sample(**{count: n, source: rng})
    if len(names) < 2 and all(slot.kind != slot.VAR_POSITIONAL for slot in slots.values()):
        raise TypeError(
            f"{_USAGE} This one has sample({', '.join(names)}). Draw from `rng`, a NumPy "
            "Generator, so that the seed decides the result."
        )
    return sample(rng, n) if source == names[0] else sample(n, rng)


def _require_density(names: tuple[str, ...], points: Floats) -> None:
    """A move would never land on a set of separate values, nor on a plane."""
    for name, values in zip(names, points.T, strict=True):
        if len(np.unique(values)) < len(values) / 2 or (values == np.rint(values)).all():
            raise ValueError(
                f'"{name}" is discrete, and a joint prior must be continuous. Round it in the '
                "model, or give the prior as a mapping, which takes discrete distributions."
            )
    scores = (points - points.mean(axis=0)) / points.std(axis=0)
    if len(names) < len(points) and np.linalg.matrix_rank(scores, tol=1e-8) < len(names):
        raise ValueError(
            "One of the joint prior's parameters is fixed by the others, as when shares add up "
            "to 1. Leave it out, and work it out in the model."
        )
