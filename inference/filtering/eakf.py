"""The ensemble adjustment Kalman filter, for states and parameters together."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from osmc.inference.arguments import require, require_count
from osmc.inference.arrays import Floats
from osmc.inference.filtering.eakf_update import Adjustment, EAKFConfig, Ensemble, Variance
from osmc.inference.mle.ranges import Ranges, make_space
from osmc.inference.mle.swarms import Swarm
from osmc.inference.model.definition import Model, ModelError, Quantity
from osmc.inference.model.rng import generator, root_key, row_keys
from osmc.inference.model.series import Covariates, Observations, make_series
from osmc.inference.smc2.posterior import Posterior


@dataclass(frozen=True)
class EnsembleResult:
    """A run of the EAKF.

    Attributes:
        filtering_means: For each state and free parameter, its mean at each observation, given
            the data so far.
        filtering_sds: Their standard deviations.
        posterior: The free parameters' members after the last observation.
        states: The states' members then.
        log_evidence: Of the observations, if each prediction were Gaussian.
        replaced: How many times a member gave NaN or ∞, and was replaced by a copy of another.
    """

    filtering_means: dict[str, Floats]
    filtering_sds: dict[str, Floats]
    posterior: Posterior
    states: Posterior
    log_evidence: float
    replaced: int

    def __repr__(self) -> str:
        return f"EnsembleResult({self.posterior}, log_evidence={self.log_evidence:.2f})"


def eakf(
    model: Model,
    ranges: Ranges | None,
    ys: Observations,
    *,
    n_particles: int = 300,
    observation_variance: Variance | Mapping[str, Variance] | None = None,
    expected: Quantity | Mapping[str, Quantity] | None = None,
    inflation: float = 1.0,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    covariates: Covariates | None = None,
    steps: ArrayLike = 1,
    seed: int | None = None,
) -> EnsembleResult:
    """Filter a series. It learns the parameters that move the observations' mean, not variances.

    Args:
        ranges: For each parameter a fixed number, a pair (low, high) or a distribution, whose
            bounds it never leaves. None takes the model's prior.
        ys: One value for each time, NaN where missing; for several signals, a mapping of them.
        n_particles: The members of the ensemble.
        observation_variance: One number, one for each observation, or a function of the observed
            value; or a mapping of these by signal. By default, that of the model's `observe`.
        expected: `expected(x, theta)` is the observation without its noise; a mapping, for
            several signals. By default it is estimated from draws of `observe`.
        inflation: The factor by which the members are spread out before each observation.
        bounds: (low, high) for states. One that has none stays non-negative if the model has
            always kept it so.
        covariates: Arrays with a value for each transition, read in the model as `theta.name`.
        steps: The transitions before each observation: one number, or one for each.
    """
    require_count("n_particles", n_particles, 2)
    series, ends = make_series(model, ys, covariates, steps)
    require(len(ends) > 0, "ys", ys, "at least one observation")
    space, transform = make_space(model, ranges, series, is_search=False)
    if clash := sorted(space.axes.keys() & set(model.states)):
        raise ValueError(f'"{clash[0]}" is both a parameter and a state. Rename one.')
    config = EAKFConfig(observation_variance, expected, inflation, bounds)
    adjustment, key = Adjustment(config, model, series, ends), root_key(seed)
    z = space.draw(transform, n_particles, generator(key, "members"))[:, None]
    swarm = Swarm(model, space, {}, z, row_keys(1, key, "eakf"))
    block, log_evidence = swarm.block, np.zeros(1)
    ensemble = Ensemble(block, swarm.z, swarm.publish, adjustment)
    means, sds, wanted = [], [], {end - 1 - series.start for end in ends}
    with np.errstate(all="ignore"):
        swarm.publish()
        block.start(series)
        for row, observed in enumerate(series.observed):
            block.propagate(series, row)
            if observed:
                ensemble.assimilate(series, row, log_evidence)
            if np.isnan(log_evidence[0]):
                raise ModelError(
                    f"The model gives NaN for every member at step {series.start + row}. Give "
                    "bounds for any state that must stay in a range."
                )
            if row in wanted:
                members = np.vstack([block.states()[:, 0], *space.values(swarm.z).values()])
                means.append(np.nanmean(members, axis=1))
                sds.append(np.nanstd(members, axis=1, ddof=1))
    names, weights = [*model.states, *space.axes], np.full(n_particles, 1 / n_particles)
    return EnsembleResult(
        dict(zip(names, np.transpose(means), strict=True)),
        dict(zip(names, np.transpose(sds), strict=True)),
        Posterior(space.values(swarm.z[:, 0]), weights),
        Posterior({name: block.x[name][0] for name in model.states}, weights),
        float(log_evidence[0]),
        int(ensemble.replaced[0]),
    )
