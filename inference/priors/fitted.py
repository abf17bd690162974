"""A prior fitted to an earlier result, so that a later fit can carry on from it.

The density is fitted in the base prior's unconstrained space. It therefore keeps that prior's
bounds, and a parameter of which the draws learnt nothing comes out as it went in.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from osmc.inference.arrays import Floats, Integers
from osmc.inference.model.namespaces import nearest_name
from osmc.inference.model.rng import generator
from osmc.inference.priors.densities import (
    FIXED_TOLERANCE,
    log_prior,
    support,
    unconstrained,
    within_support,
)
from osmc.inference.priors.transform import Prior, Space, columns, make_space
from osmc.inference.proposals.mixture import Mixture, fit_mixture

MOST_OUTSIDE = 0.05
"""The share of the weight that may lie beyond the base prior's bounds, and is then dropped."""


@dataclass
class _FittedSpace:
    """The base prior's space, with `density` in place of its own over the columns `learnt`."""

    base: Space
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
    """A joint prior that brings its own unconstrained `space`."""

    def __init__(self, base: Prior, learnt: list[str], density: Mixture) -> None:
        own = make_space(base)
        places = np.array([own.names.index(name) for name in learnt], np.intp)
        self._base, self.space = base, _FittedSpace(own, places, density, own.names, own.fixed)

    def sample(self, n: int, rng: np.random.Generator) -> dict[str, Floats]:
        return columns(self.space, self.space.values(self.space.sample(n, rng)))

    def logpdf(self, theta: Mapping[str, Floats]) -> Floats:
        space = self.space
        free = {name: np.atleast_1d(np.asarray(theta[name], float)) for name in space.names}
        density = log_prior(self._base, space.base, free)
        inside = np.isfinite(density)
        kept = {name: values[inside] for name, values in free.items()}
        z = unconstrained(self._base, space.base, kept, generator("scores"))
        density[inside] += space.log_density(z) - space.base.log_density(z)
        return density


def prior_from_draws(base: Prior, draws: Mapping[str, Floats], weights: Floats) -> Prior:
    """A mixture of Gaussians over the drawn parameters. One that never varies becomes fixed."""
    constants = {name: float(v[0]) for name, v in draws.items() if not np.ptp(v)}
    draws = {name: values for name, values in draws.items() if name not in constants}
    base = _with_fixed(base, constants)
    space = _checked_space(base, draws)
    if not draws:
        return base
    masks = within_support(space, draws)
    inside = np.all(list(masks.values()), axis=0)
    if (lost := weights[~inside].sum() / weights.sum()) > MOST_OUTSIDE:
        worst = max(masks, key=lambda name: weights[~masks[name]].sum())
        raise _out_of_bounds(f'{lost:.0%} of the draws are, above all for "{worst}",', worst, space)
    kept = {name: values[inside] for name, values in draws.items()}
    z = unconstrained(base, space, kept, generator("scores"))
    return FittedPrior(base, list(draws), fit_mixture(z, weights[inside]))


def prior_from_point(base: Prior, estimate: Mapping[str, float], spread: float) -> Prior:
    """Independent around the estimate, and `spread` times as wide as the base prior."""
    fixed = make_space(base).fixed
    _with_fixed(base, {name: value for name, value in estimate.items() if name in fixed})
    point = {name: np.array([value]) for name, value in estimate.items() if name not in fixed}
    space = _checked_space(base, point)
    if not point:
        return base
    for name, inside in within_support(space, point).items():
        if not inside.all():
            raise _out_of_bounds(f'The estimate {estimate[name]:g} of "{name}" is', name, space)
    places = [space.names.index(name) for name in point]
    low, high = np.quantile(space.sample(4096, generator("width")), [0.1587, 0.8413], axis=0)
    factor = np.diag(spread * (high - low)[places] / 2)
    centre = unconstrained(base, space, point, generator("scores"))
    return FittedPrior(base, list(point), Mixture(np.ones(1), centre, factor[None]))


def _with_fixed(base: Prior, constants: Mapping[str, float]) -> Prior:
    space = make_space(base)
    _check_known(constants, space)
    for name, value in constants.items():
        if name in space.fixed and not np.isclose(value, space.fixed[name], FIXED_TOLERANCE, 0.0):
            raise _clash(name, space)
    fresh = {name: value for name, value in constants.items() if name not in space.fixed}
    if not fresh:
        return base
    if not isinstance(base, Mapping):
        raise ValueError(f'"{next(iter(fresh))}" never varies, and a joint prior cannot fix it.')
    return {**base, **fresh}


def _checked_space(base: Prior, given: Mapping[str, object]) -> Space:
    space = make_space(base)
    _check_known(given, space)
    for name in given:
        if name in space.fixed:
            raise _clash(name, space)
    lacking = [name for name in space.names if name not in given]
    if lacking and not isinstance(base, Mapping):
        raise ValueError(
            f"The model's prior is joint, so it cannot be kept for {', '.join(lacking)} alone. "
            "Give values for every parameter."
        )
    return space


def _check_known(given: Mapping[str, object], space: Space) -> None:
    known = [*space.names, *space.fixed]
    for name in given:
        if name not in known:
            raise ValueError(f'The model has no parameter "{name}". {nearest_name(name, known)}')


def _clash(name: str, space: Space) -> ValueError:
    return ValueError(
        f'The model fixes "{name}" at {space.fixed[name]:g}, and other values are given for it. '
        "Give it a distribution as its prior, or leave those values out."
    )


def _out_of_bounds(subject: str, name: str, space: Space) -> ValueError:
    low, high = (bounds[space.names.index(name)] for bounds in support(space))
    return ValueError(
        f"{subject} outside the model's prior, which runs from {low:g} to {high:g}. "
        "Widen that prior, or calibrate again within it."
    )
