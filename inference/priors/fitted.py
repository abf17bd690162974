"""A prior fitted to an earlier result, so that a later fit can carry on from it.

The density is fitted in the base prior's unconstrained space. It therefore keeps that prior's
bounds, and a parameter of which the draws learnt nothing comes out as it went in.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from osmc.inference.arrays import Floats, Integers, Mask
from osmc.inference.model.namespaces import nearest_name
from osmc.inference.model.rng import generator
from osmc.inference.priors.densities import FIXED_TOLERANCE, log_prior, support, unconstrained
from osmc.inference.priors.joint import Theta
from osmc.inference.priors.transform import ParameterTransform, Prior, columns, make_transform
from osmc.inference.proposals.mixture import Mixture, fit_mixture

MOST_OUTSIDE = 0.05
"""The share of the weight that may lie beyond the base prior's bounds, and is then dropped."""


@dataclass
class _FittedTransform:
    """The base prior's transform, with `density` in place of its own over the columns `learnt`."""

    base: ParameterTransform
    learnt: Integers
    density: Mixture
    names: tuple[str, ...]
    fixed: Mapping[str, float]

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        z, density = self.base.sample(n, rng), self.density
        chosen = rng.choice(len(density.shares), n, p=density.shares)
        scores = rng.standard_normal((n, len(self.learnt)))
        steps = np.einsum("nij,nj->ni", density.factors[chosen], scores)
        z[:, self.learnt] = density.means[chosen] + steps
        return z

    def log_density(self, z: Floats) -> Floats:
        # Only an independent prior leaves columns over, and their scores are standard normal.
        others = -0.5 * np.square(np.delete(z, self.learnt, axis=1)).sum(axis=1)
        density = self.density.log_density(z[:, self.learnt]) + others
        return np.where(np.isfinite(self.base.log_density(z)), density, -np.inf)

    def values(self, z: Floats) -> Floats:
        return self.base.values(z)


class FittedPrior:
    """A joint prior that brings its own unconstrained `transform`."""

    def __init__(self, base: Prior, learnt: list[str], density: Mixture) -> None:
        own = make_transform(base)
        places = np.array([own.names.index(name) for name in learnt], np.intp)
        self._base = base
        self.transform = _FittedTransform(own, places, density, own.names, own.fixed)

    def sample(self, n: int, rng: np.random.Generator) -> dict[str, Floats]:
        return columns(self.transform, self.transform.values(self.transform.sample(n, rng)))

    def logpdf(self, theta: Mapping[str, Floats]) -> Floats:
        transform = self.transform
        free = {name: np.atleast_1d(np.asarray(theta[name], float)) for name in transform.names}
        density = log_prior(self._base, transform.base, free)
        inside = np.isfinite(density)
        kept = {name: values[inside] for name, values in free.items()}
        z = unconstrained(self._base, transform.base, kept, generator("scores"))
        density[inside] += transform.log_density(z) - transform.base.log_density(z)
        return density


def prior_from_draws(base: Prior, draws: Mapping[str, Floats], weights: Floats) -> Prior:
    """A mixture of Gaussians over the drawn parameters. One that never varies becomes fixed."""
    constants = {name: float(v[0]) for name, v in draws.items() if not np.ptp(v)}
    draws = {name: values for name, values in draws.items() if name not in constants}
    base = _with_fixed(base, constants)
    transform = _checked_transform(base, draws)
    if not draws:
        return base
    masks = _within_support(transform, draws)
    inside = np.all(list(masks.values()), axis=0)
    if (lost := weights[~inside].sum() / weights.sum()) > MOST_OUTSIDE:
        worst = max(masks, key=lambda name: weights[~masks[name]].sum())
        subject = f'{lost:.0%} of the draws are, above all for "{worst}",'
        raise _out_of_bounds(subject, worst, transform)
    kept = {name: values[inside] for name, values in draws.items()}
    z = unconstrained(base, transform, kept, generator("scores"))
    return FittedPrior(base, list(draws), fit_mixture(z, weights[inside]))


def prior_from_point(base: Prior, estimate: Mapping[str, float], spread: float) -> Prior:
    """Independent around the estimate, and `spread` times as wide as the base prior."""
    fixed = make_transform(base).fixed
    _with_fixed(base, {name: value for name, value in estimate.items() if name in fixed})
    point = {name: np.array([value]) for name, value in estimate.items() if name not in fixed}
    transform = _checked_transform(base, point)
    if not point:
        return base
    for name, inside in _within_support(transform, point).items():
        if not inside.all():
            raise _out_of_bounds(f'The estimate {estimate[name]:g} of "{name}" is', name, transform)
    places = [transform.names.index(name) for name in point]
    low, high = np.quantile(transform.sample(4096, generator("width")), [0.1587, 0.8413], axis=0)
    factor = np.diag(spread * (high - low)[places] / 2)
    centre = unconstrained(base, transform, point, generator("scores"))
    return FittedPrior(base, list(point), Mixture(np.ones(1), centre, factor[None]))


def _within_support(transform: ParameterTransform, theta: Theta) -> dict[str, Mask]:
    bounds = dict(zip(transform.names, zip(*support(transform), strict=True), strict=True))
    return {name: (bounds[name][0] <= v) & (v <= bounds[name][1]) for name, v in theta.items()}


def _with_fixed(base: Prior, constants: Mapping[str, float]) -> Prior:
    transform = _transform_with(base, constants)
    for name, value in constants.items():
        if not np.isclose(value, transform.fixed.get(name, value), FIXED_TOLERANCE, 0.0):
            raise _clash(name, transform)
    fresh = {name: value for name, value in constants.items() if name not in transform.fixed}
    if not fresh:
        return base
    if not isinstance(base, Mapping):
        raise ValueError(f'"{next(iter(fresh))}" never varies, and a joint prior cannot fix it.')
    return {**base, **fresh}


def _checked_transform(base: Prior, given: Mapping[str, object]) -> ParameterTransform:
    transform = _transform_with(base, given)
    for name in given:
        if name in transform.fixed:
            raise _clash(name, transform)
    lacking = [name for name in transform.names if name not in given]
    if lacking and not isinstance(base, Mapping):
        raise ValueError(
            f"The model's prior is joint, so it cannot be kept for {', '.join(lacking)} alone. "
            "Give values for every parameter."
        )
    return transform


def _transform_with(base: Prior, given: Mapping[str, object]) -> ParameterTransform:
    transform = make_transform(base)
    known = [*transform.names, *transform.fixed]
    for name in given:
        if name not in known:
            raise ValueError(f'The model has no parameter "{name}". {nearest_name(name, known)}')
    return transform


def _clash(name: str, transform: ParameterTransform) -> ValueError:
    return ValueError(
        f'The model fixes "{name}" at {transform.fixed[name]:g}, and it is given other values. '
        "Give it a distribution as its prior, or leave those values out."
    )


def _out_of_bounds(subject: str, name: str, transform: ParameterTransform) -> ValueError:
    low, high = (bounds[transform.names.index(name)] for bounds in support(transform))
    return ValueError(
        f"{subject} outside the model's prior, which runs from {low:g} to {high:g}. "
        "Widen that prior, or calibrate again within it."
    )
