"""An anchor: the posterior at an earlier step, from which moves start instead of from the prior."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from osmc.inference.arrays import Floats, Halves, Integers
from osmc.inference.filtering.resampling import systematic, systematic_rows
from osmc.inference.filtering.tasks import Filters
from osmc.inference.priors.transform import ParameterTransform, moments
from osmc.inference.proposals.mixture import Mixture, distinct, fit_mixture, settle
from osmc.inference.proposals.warps import Warp, fit_warp

BASE_STRETCH = 0.3
"""How much a direction in θ that moves no state counts, when the nearest cloud is sought."""


@dataclass(frozen=True)
class Anchor:
    """Weighted θs, and the state clouds of some of them.

    Attributes:
        time: The transitions made before it was taken.
        z: (thetas, parameters). With no rows, the anchor is the prior.
        retained: The power to which its density is raised; the prior makes up the rest.
        donors: The rows of `z` that have a cloud. With none, states are drawn afresh.
        clouds: (states, donors, particles), equally weighted.
        rt_history: (donors, particles, lags): as much of it as a move cannot make anew.
    """

    time: int
    z: Floats
    weights: Floats
    retained: float
    donors: Integers = field(default_factory=lambda: np.empty(0, np.intp))
    clouds: Floats = field(default_factory=lambda: np.empty((0, 0, 0)))
    rt_history: Halves = field(default_factory=lambda: np.empty((0, 0, 0), np.float16))

    def log_density(self, z: Floats, transform: ParameterTransform) -> Floats:
        density = transform.log_density(z)
        if len(self.z) and self.retained:
            inside = np.isfinite(density)
            warp, mixture, trust = self._fitted(transform)
            warped, log_jacobian = warp.forward(z[inside])
            fitted = mixture.log_density(warped) + log_jacobian
            density[inside] += self.retained * trust * (fitted - density[inside])
        return density

    def _fitted(self, transform: ParameterTransform) -> tuple[Warp, Mixture, float]:
        """The density, and the power to raise it to, which is under 1 if the θs had collapsed."""
        held = vars(self)  # like a cached_property: an anchor only ever meets one space
        if "_fit" not in held:
            points, weights, _ = distinct(self.z, self.weights)
            warp = fit_warp(points, weights)
            mixture = fit_mixture(warp.forward(points)[0], weights)
            # Each fit errs, and hands its error on. Where no data correct it the prior must, and
            # a slightly widened one, so that intervals also allow for the error that is left.
            error = 1.5 * (len(transform.names) + 3) * float(np.square(weights).sum())
            (mean, factor), pull = moments(transform), min(error, 1.0)
            mixture = settle(mixture, mean, factor * np.sqrt(1 + pull), pull)
            held["_fit"] = warp, mixture, 1 / max(error, 1.0) ** 2
        return held["_fit"]  # type: ignore[no-any-return]

    def filters_for(self, z: Floats, n_x: int) -> Filters | None:
        """The nearest donor's cloud for each θ, which keeps the tie between θ and the states."""
        if not len(self.donors):
            return None
        places, own = self._places(z), self._places(self.z[self.donors])
        lengths = np.square(own).sum(axis=1)
        nearest = [
            (lengths - 2 * np.einsum("ni,ki->nk", part, own)).argmin(axis=1)
            for part in np.array_split(places, -(-len(places) // 256))
        ]
        rows = np.concatenate(nearest)
        clouds, rt_history = self.clouds.take(rows, axis=1), self.rt_history[rows]
        if (held := clouds.shape[2]) != n_x:
            particles = np.arange(n_x) * held // n_x
            clouds, rt_history = clouds.take(particles, axis=2), rt_history.take(particles, axis=1)
        return Filters(clouds, np.full((len(z), n_x), 1 / n_x), rt_history)

    def _places(self, z: Floats) -> Floats:
        overall, stretch = self._metric
        return np.einsum("ni,ij->nj", overall.whiten(z)[0], stretch)  # type: ignore[no-any-return]

    @cached_property
    def _metric(self) -> tuple[Mixture, Floats]:
        """Mahalanobis distance, stretched along the directions in which θ moves the states.

        Among many parameters no donor is near in all, so those that matter must count for more.
        """
        overall = fit_mixture(self.z, self.weights, max_components=1)
        scores = overall.whiten(self.z[self.donors])[0]
        scores -= scores.mean(axis=0)
        identity = np.eye(scores.shape[1])
        with np.errstate(all="ignore"):
            centres = self.clouds.mean(axis=2)
            centres = (centres - centres.mean(axis=1, keepdims=True)) / np.sqrt(
                self.clouds.var(axis=2).mean(axis=1) + 0.1 * centres.var(axis=1)
            )[:, None]
        moments = np.einsum("ni,sn->is", scores, np.where(np.isfinite(centres), centres, 0.0))
        slopes = np.linalg.solve(np.einsum("ni,nj->ij", scores, scores) + identity, moments)
        return overall, np.hstack([slopes, BASE_STRETCH * identity])


def take_anchor(
    time: int,
    z: Floats,
    weights: Floats,
    filters: Filters,
    *,
    retained: float,
    lags: int,
    n_x: int,
    rng: np.random.Generator,
) -> Anchor:
    # A θ that resampling would drop may have lost the states, so it lends its cloud to no other.
    donors = np.unique(systematic(weights, len(weights), rng))
    particles = systematic_rows(filters.weights[donors], n_x, rng)
    clouds = np.ascontiguousarray(filters.x[:, donors[:, None], particles])
    first = max(filters.rt_history.shape[2] - lags, 0)
    history = filters.rt_history[donors[:, None], particles, first:]
    return Anchor(time, z, weights, retained, donors=donors, clouds=clouds, rt_history=history)
