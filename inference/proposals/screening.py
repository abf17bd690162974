"""Choose the most promising of several proposals before any filter is run for it.

A density fitted to a hundred effective points in ten dimensions is rough, and most of its draws
are refused, each at the cost of a filter. But the target is a known density times a smooth
likelihood, which a regression on the θ-particles predicts well. So several candidates are drawn
for each θ, and one is picked by that prediction. The acceptance ratio is that of multiple-try
Metropolis (Liu, Liang and Wong 2000), and so the move is exact however poor the prediction is.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from osmc.inference.arrays import Floats, Integers
from osmc.inference.proposals.moves import CrossFit
from osmc.inference.proposals.warps import REACH

TRIES = 8
RIDGE = 8.0
"""The pull of each coefficient towards 0, in θ-particles."""


@dataclass(frozen=True)
class Screen:
    """`coefficients` has a row for each fold, fitted like its proposal to the other folds."""

    fit: CrossFit
    known: Callable[[Floats], Floats]
    coefficients: Floats

    def propose(
        self, z: Floats, parents: Integers, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Proposals, and what to add to the log of the target's ratio."""
        count, folds = len(z), np.tile(self.fit.folds[parents], 1 + TRIES)
        points = np.vstack([z, self.fit.draw(folds[count:], rng)])
        predicted = np.einsum("nk,nk->n", _features(self.fit, points), self.coefficients[folds])
        predicted = (predicted + self.known(points)).reshape(-1, count)
        log_weights = predicted - self.fit.log_density(points, folds).reshape(-1, count)
        with np.errstate(all="ignore"):  # with no possible candidate the ratio is NaN, a refusal
            weights, each = np.exp(log_weights - log_weights.max(axis=0)), np.arange(count)
            reach = weights[1:].cumsum(axis=0)
            chosen = 1 + (reach[:-1] < rng.random(count) * reach[-1]).sum(axis=0)
            weights[chosen, each] = 0.0
            log_ratio = np.log(reach[-1] / weights.sum(axis=0))
            return points[chosen * count + each], log_ratio + predicted[0] - predicted[chosen, each]


def fit_screen(
    fit: CrossFit,
    z: Floats,
    weights: Floats,
    log_likelihood: Floats,
    known: Callable[[Floats], Floats],
) -> Screen | None:
    """None unless, out of sample, it foretells the target better than the proposal alone does."""
    live = weights > 0
    z, log_likelihood, folds = z[live], log_likelihood[live], fit.folds[live]
    # Between the θs as they lie and as they weigh, since candidates reach further than the target.
    emphasis, features = np.sqrt(weights[live] / weights.max()), _features(fit, z)
    if len(fit.others) == 1 or emphasis.sum() < features.shape[1]:
        return None
    emphasis *= emphasis.sum() / np.square(emphasis).sum()
    response = log_likelihood - np.average(log_likelihood, weights=emphasis)
    coefficients, ridge = [], RIDGE * np.eye(features.shape[1])
    for fold in range(len(fit.others)):
        weighted = features * (emphasis * (folds != fold))[:, None]
        gram = np.einsum("ni,nj->ij", weighted, features) + ridge
        coefficients.append(np.linalg.solve(gram, np.einsum("ni,n->i", weighted, response)))
    screen = Screen(fit, known, np.array(coefficients))
    errors = response - np.einsum("nk,nk->n", features, screen.coefficients[folds])
    unscreened = response + known(z) - fit.log_density(z, folds)
    return screen if _variance(errors, emphasis) < _variance(unscreened, emphasis) else None


def _features(fit: CrossFit, z: Floats) -> Floats:
    """A constant, and each parameter's score and its square, level beyond the θs that were seen."""
    scores = np.clip((z - fit.warp.centre) * (REACH / fit.warp.reach), -REACH, REACH)
    return np.column_stack([np.full(len(z), 10.0), scores, (np.square(scores) - 1) / 2])


def _variance(values: Floats, weights: Floats) -> float:
    return float(
        np.average(np.square(values - np.average(values, weights=weights)), weights=weights)
    )
