"""Metropolis–Hastings proposals, shaped like a weighted sample of θs."""

from dataclasses import dataclass

import numpy as np

from osmc.inference.arrays import Floats, Integers
from osmc.inference.mixture import Mixture, distinct, fit_mixture, refit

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

    whole: Mixture
    others: list[Mixture]
    folds: Integers

    def propose(
        self, z: Floats, parents: Integers, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """`independent` for θs that descend from the given rows of the fitted sample."""
        proposed, log_ratio = np.empty_like(z), np.empty(len(z))
        for fold, shape in enumerate(self.others):
            rows = self.folds[parents] == fold
            proposed[rows], log_ratio[rows] = independent(z[rows], shape, rng)
        return proposed, log_ratio


def cross_fit(z: Floats, weights: Floats) -> CrossFit:
    points, weights, copies = distinct(z, weights)
    whole = fit_mixture(points, weights)
    if np.count_nonzero(weights) < 2 * FOLDS:
        return CrossFit(whole, [whole], np.zeros(len(z), np.intp))
    folds = np.argsort(np.argsort(weights, kind="stable")) % FOLDS  # so that they weigh alike
    others = [refit(whole, points[folds != k], weights[folds != k]) for k in range(FOLDS)]
    return CrossFit(whole, others, folds[copies])
