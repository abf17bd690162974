"""Importance weights, and how far they can be trusted."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from osmc.inference.arrays import Floats
from osmc.inference.filtering.resampling import effective_size, log_sum, normalised

LEAST_ESS_SHARE = 0.2
LARGEST_WEIGHT = 0.1
LARGEST_PARETO_K = 0.7


@dataclass(frozen=True)
class ImportanceWeights:
    """Each array has an entry for each sample.

    Attributes:
        weights: They sum to 1.
        log_weights: Log prior + log-likelihood − log proposal, before normalising.
        ess: The effective sample size, 1 / Σ weights².
        pareto_k: The shape of the weights' upper tail. Over 0.7, estimates are unreliable however
            good the ESS looks. It is −∞ if the largest weights are equal, and ∞ if too few
            samples have weight to tell.
    """

    weights: Floats
    log_weights: Floats
    log_prior: Floats
    log_likelihood: Floats
    log_proposal: Floats
    ess: float
    pareto_k: float

    @property
    def max_weight(self) -> float:
        return float(self.weights.max())

    @property
    def log_evidence(self) -> float:
        """It means something only if the prior and the proposal are both normalised."""
        return log_sum(self.log_weights) - math.log(len(self.weights))

    @property
    def warnings(self) -> list[str]:
        """The signs that the weighting has collapsed. There are none if it is sound."""
        count, found = len(self.weights), []
        if self.ess < LEAST_ESS_SHARE * count:
            found.append(f"The ESS is {self.ess:,.1f}, under a fifth of the {count:,} samples.")
        if self.max_weight > LARGEST_WEIGHT:
            found.append(f"One sample has the weight {self.max_weight:.2f}, over {LARGEST_WEIGHT}.")
        if self.pareto_k > LARGEST_PARETO_K:
            found.append(
                f"Pareto k is {self.pareto_k:.2f}, over {LARGEST_PARETO_K}: the samples miss "
                "part of the posterior, or the likelihood is too noisy."
            )
        return found

    def __repr__(self) -> str:
        size = f"ess={self.ess:.1f} of {len(self.weights)}"
        return f"ImportanceWeights({size}, pareto_k={self.pareto_k:.2f})"


def importance_weights(
    log_prior: ArrayLike, log_likelihood: ArrayLike, log_proposal: ArrayLike
) -> ImportanceWeights:
    """Weights in proportion to prior × likelihood / proposal, worked out in log space.

    A log prior or log-likelihood of −∞ or NaN, as from a failed simulation, gives weight zero.
    """
    parts = [np.asarray(part, float) for part in (log_prior, log_likelihood, log_proposal)]
    shapes = {part.shape for part in parts} - {()}
    if len(shapes) != 1 or any(len(shape) != 1 or not shape[0] for shape in shapes):
        raise ValueError(
            "log_prior, log_likelihood and log_proposal each need one value for each sample, and "
            f"have the shapes {[part.shape for part in parts]}."
        )
    prior, likelihood, proposal = (part.copy() for part in np.broadcast_arrays(*parts))
    for name, values, wrong in (
        ("log_prior", prior, np.isposinf(prior)),
        ("log_likelihood", likelihood, np.isposinf(likelihood)),
        ("log_proposal", proposal, ~np.isfinite(proposal)),
    ):
        if wrong.any():
            raise ValueError(
                f"{name} is {values[wrong][0]} for sample {wrong.argmax()}, which leaves its "
                "weight undefined. Fix it, or leave that sample out."
            )
    log_weights = prior + likelihood - proposal
    log_weights[np.isnan(log_weights)] = -np.inf
    if log_weights.max() == -np.inf:
        raise ValueError(
            f"Every weight is zero: of {len(prior):,} samples, {(~np.isfinite(prior)).sum():,} are "
            "outside the prior, and the rest failed or could not have made the data."
        )
    ess, shape = effective_size(log_weights), pareto_k(log_weights)
    return ImportanceWeights(
        normalised(log_weights), log_weights, prior, likelihood, proposal, ess=ess, pareto_k=shape
    )


def pareto_k(log_weights: Floats) -> float:
    """The shape of a generalised Pareto distribution fitted to the largest weights.

    The tail's length and the shrinkage towards 0.5 are those of Pareto smoothed importance
    sampling (Vehtari et al.), so that the figure can be compared with ArviZ's and loo's.
    """
    count = len(log_weights)
    length = math.ceil(min(count / 5, 3 * math.sqrt(count)))
    largest = np.sort(log_weights - log_weights.max())[-length - 1 :]
    if count > 1 and largest[0] > -1e-9:  # what differences there are come from rounding
        return -math.inf
    threshold = max(largest[0], math.log(np.finfo(float).tiny))
    excesses = np.exp(largest[largest > threshold]) - math.exp(threshold)
    if (size := len(excesses)) < 5:
        return math.inf
    # Zhang and Stephens' estimate: the posterior mean of −shape / scale over a grid.
    points = 30 + math.isqrt(size)
    quartile = excesses[int(size / 4 + 0.5) - 1]
    with np.errstate(all="ignore"):
        offsets = (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
        grid = 1 / excesses[-1] + offsets
        shapes = np.log1p(-np.outer(grid, excesses)).mean(axis=1)
        profile = size * (np.log(-grid / shapes) - shapes - 1)
        ratio = (special.softmax(np.where(np.isnan(profile), -np.inf, profile)) * grid).sum()
        shape = float(np.log1p(-ratio * excesses).mean())
    return (size * shape + 5) / (size + 10) if math.isfinite(shape) else math.inf
