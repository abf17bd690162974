"""Metropolis–Hastings proposals, shaped like a weighted sample of θs."""

from dataclasses import dataclass

import numpy as np

from osmc.inference.arrays import Floats, Integers
from osmc.inference.proposals.mixture import Mixture, distinct, fit_mixture, refit
from osmc.inference.proposals.warps import Warp, fit_warp

FOLDS = 4


def random_walk(z: Floats, shape: Mixture, scale: float | None, rng: np.random.Generator) -> Floats:
    """Steps of `scale` SDs, or of the size that suits a Gaussian target."""
    # The covariance within components, because that between two modes suits neither.
    within = np.einsum("k,kij,klj->il", shape.shares, shape.factors, shape.factors)
    steps: Floats = np.einsum("ij,nj->ni", np.linalg.cholesky(within), rng.standard_normal(z.shape))
    return z + (scale or 2.38 / np.sqrt(max(z.shape[1], 1))) * steps


def independent(z: Floats, shape: Mixture, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Proposals, and the log of q(current) / q(proposed)."""
    proposed = shape.sample_heavy(len(z), rng)
    densities = shape.log_density(np.vstack([z, proposed]), heavy=True)
    return proposed, densities[: len(z)] - densities[len(z) :]


@dataclass(frozen=True)
class CrossFit:
    """A mixture fitted to all θs, and for each fold of them one fitted to the other folds.

    A density is too high at the points to which it was fitted, most of all at outlying ones. Used
    to move those same points, it would thin out the tails a little at every rejuvenation.
    """

    warp: Warp
    whole: Mixture
    others: list[Mixture]
    folds: Integers

    def propose(
        self, z: Floats, parents: Integers, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """`independent` for θs that descend from the given rows of the fitted sample."""
        folds = self.folds[parents]
        proposed = self.draw(folds, rng)
        return proposed, self.log_density(z, folds) - self.log_density(proposed, folds)

    def draw(self, folds: Integers, rng: np.random.Generator) -> Floats:
        """One point from the proposal of each of these folds."""
        points = np.empty((len(folds), len(self.warp.centre)))
        for fold, shape in enumerate(self.others):
            points[folds == fold] = shape.sample_heavy(int((folds == fold).sum()), rng)
        return self.warp.backward(points)

    def log_density(self, z: Floats, folds: Integers) -> Floats:
        points, density = self.warp.forward(z)
        for fold, shape in enumerate(self.others):
            density[folds == fold] += shape.log_density(points[folds == fold], heavy=True)
        return density


def cross_fit(z: Floats, weights: Floats) -> CrossFit:
    points, weights, copies = distinct(z, weights)
    warp = fit_warp(points, weights)
    points = warp.forward(points)[0]
    whole = fit_mixture(points, weights)
    if np.count_nonzero(weights) < 2 * FOLDS:
        return CrossFit(warp, whole, [whole], np.zeros(len(z), np.intp))
    folds = np.argsort(np.argsort(weights, kind="stable")) % FOLDS  # so that they weigh alike
    others = [refit(whole, points[folds != k], weights[folds != k]) for k in range(FOLDS)]
    return CrossFit(warp, whole, others, folds[copies])
