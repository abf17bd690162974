"""Maximum likelihood by iterated filtering."""

from dataclasses import dataclass
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from osmc.inference.arguments import require_count, warn_of
from osmc.inference.arrays import Floats
from osmc.inference.mle.ranges import Axis, Ranges, make_space
from osmc.inference.mle.search import Search, SearchOptions
from osmc.inference.model.definition import Model, ModelError
from osmc.inference.model.rng import root_key
from osmc.inference.model.series import Covariates, Observations, make_series

AGREEMENT = 2.0
"""Searches that end within this many log units of the best have found the same maximum."""


@dataclass(frozen=True)
class Estimate:
    """The best of several searches, and the course of them all.

    Attributes:
        estimate: The free parameters, from the search that ended highest.
        fixed: The other parameters.
        log_likelihood: At the estimate, by replicated particle filters whatever the method.
        log_likelihood_se: Its Monte Carlo standard error.
        log_likelihoods: At the end of each search.
        traces: For each free parameter, an array of shape (starts, iterations + 1).
        log_likelihood_trace: (starts, iterations), of the model with its parameters perturbed.
        warnings: Reasons to doubt that this is the maximum.
    """

    estimate: dict[str, float]
    fixed: dict[str, float]
    log_likelihood: float
    log_likelihood_se: float
    log_likelihoods: Floats
    traces: dict[str, Floats]
    log_likelihood_trace: Floats
    warnings: list[str]

    @property
    def theta(self) -> dict[str, float]:
        """Every parameter, as `particle_filter` and `simulate` take them."""
        return self.fixed | self.estimate

    def __repr__(self) -> str:
        parts = "".join(f"{name}={value:.4g}, " for name, value in self.estimate.items())
        maximum = f"{self.log_likelihood:.2f} ± {self.log_likelihood_se:.2f}"
        return f"Estimate({parts}log_likelihood={maximum})"


def iterated_filter(
    model: Model,
    ranges: Ranges | None,
    ys: Observations,
    *,
    n_starts: int = 6,
    covariates: Covariates | None = None,
    steps: ArrayLike = 1,
    seed: int | None = None,
    **options: Unpack[SearchOptions],
) -> Estimate:
    """Find the parameters of greatest likelihood.

    Args:
        ranges: For each parameter a fixed number, a pair (low, high) or a distribution; None
            takes the model's prior. A distribution only says where to start and to look.
        ys: One value for each time, NaN where missing; for several signals, a mapping of them.
        n_starts: Independent searches, from points spread over the ranges.
        covariates: Arrays with a value for each transition, read in the model as `theta.name`.
        steps: The transitions before each observation: one number, or one for each.
        seed: Equal seeds give equal bits, whatever `parallel` is.
        method: "if2" for the particle filter, or "eakf", which also takes `eakf`'s
            `observation_variance`, `expected`, `inflation` and `bounds`.
        n_particles: For each search; 1,000 by default.
        n_iterations: Passes over the data; 50 by default.
        perturbation: How far a parameter wanders in the first pass, in SDs of its range: one
            number, or a mapping by name; 0.7 by default.
        cooling: "geometric", or "hyperbolic", which falls sooner and then more slowly.
        cooling_fraction: The share of the perturbation that is left at the end; 0.05 by default.
        initial_values: Parameters that only `initial` reads, perturbed only as a pass begins.
        start: Where to start some of the parameters: a number, or one for each search.
        n_replicates: The filters that measure the log-likelihood where each search ends.
        parallel: True for threads, or a Dask client.
        progress: Called after each iteration, with the number done and the total.
    """
    require_count("n_starts", n_starts)
    search, key = Search(**options), root_key(seed)
    data = make_series(model, ys, covariates, steps)
    space, transform = make_space(model, ranges, data[0])
    if not space.axes:
        raise ValueError("Every parameter is fixed. Give a range to those that are to be fitted.")
    points = search.first_points(space, transform, n_starts, key)
    searches = search.run(model, space, {}, points, data, key)
    best = int(searches.log_likelihoods.argmax())
    if searches.log_likelihoods[best] == -np.inf:
        raise ModelError(
            "No search found parameters that could have made the data. Widen the ranges, use "
            "more particles, or allow more noise in the observations."
        )
    estimate = {name: float(trace[best, -1]) for name, trace in searches.traces.items()}
    caveats = _caveats(searches.log_likelihoods, searches.errors[best])
    caveats += [
        f'The estimate of "{name}", {value:.4g}, is at the end of its range. Widen the range, or '
        "fix it if the data do not identify it."
        for name, value in estimate.items()
        if _is_at_an_end(space.axes[name], value)
    ]
    warn_of(caveats)
    return Estimate(
        estimate=estimate,
        fixed=dict(space.fixed),
        log_likelihood=float(searches.log_likelihoods[best]),
        log_likelihood_se=float(searches.errors[best]),
        log_likelihoods=searches.log_likelihoods,
        traces=searches.traces,
        log_likelihood_trace=searches.perturbed,
        warnings=caveats,
    )


def _caveats(log_likelihoods: Floats, error: float) -> list[str]:
    """`error` is the Monte Carlo standard error of the best search's log-likelihood."""
    caveats, ranked = [], np.sort(log_likelihoods)
    if error > 1:
        caveats.append(
            f"The log-likelihood has a Monte Carlo error of {error:.1f}. Use more particles."
        )
    if len(ranked) > 1 and (gap := ranked[-1] - ranked[-2]) > AGREEMENT + 2 * error:
        caveats.append(
            f"The best search ended {gap:.1f} log units above the next, so the maximum may be "
            "higher still. Use more starts or more iterations."
        )
    return caveats


def _is_at_an_end(axis: Axis, value: float) -> bool:
    score = float(axis.scores(value))
    # A bound is only ever approached, and ever more slowly, so near it counts as on it.
    is_near = min(value - axis.low, axis.high - value) < 0.02 * (axis.high - axis.low) < np.inf
    return (is_near and abs(score) > 2.3) or not axis.ends[0] + 0.25 < score < axis.ends[1] - 0.25
