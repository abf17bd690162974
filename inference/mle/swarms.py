"""One pass of a filter in which every particle carries its own, wandering parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from osmc.inference.arrays import Floats, Keys
from osmc.inference.filtering.block import FilterBlock
from osmc.inference.filtering.eakf_update import Adjustment, Ensemble
from osmc.inference.mle.ranges import SearchSpace
from osmc.inference.model.definition import LogLikelihood, Model
from osmc.inference.model.series import Series

RESAMPLE_THRESHOLD = 0.5


@dataclass(frozen=True)
class Swarm:
    """Filters whose free parameters are the scores `z`, of shape (parameters, rows, particles).

    `held` has a value for each row, of parameters that are fixed but differ between rows.
    """

    model: Model
    space: SearchSpace
    held: Mapping[str, Floats]
    z: Floats
    keys: Keys

    @cached_property
    def block(self) -> FilterBlock:
        """Made on first use, so that only the scores travel to a worker."""
        fixed = {name: np.full(len(self.keys), value) for name, value in self.space.fixed.items()}
        return FilterBlock(self.model, {**fixed, **self.held}, self.keys, self.z.shape[2])

    def take(self, rows: slice) -> Self:
        held = {name: values[rows] for name, values in self.held.items()}
        return replace(self, held=held, z=self.z[:, rows], keys=self.keys[rows])

    def publish(self) -> None:
        """Show the model the parameters as they now are."""
        self.space.confine(self.z)
        for name, values in self.space.values(self.z).items():
            values.flags.writeable = False
            vars(self.block.theta)[name] = values

    def perturb(self, sizes: Floats) -> None:
        for scores, size in zip(self.z, sizes, strict=True):
            if size:
                scores += self.block.rng.normal(0.0, size)
        self.publish()


def run_iteration(
    swarm: Swarm, series: Series, sizes: Floats, adjustment: Adjustment | None
) -> tuple[Floats, Floats]:
    """The scores after the last observation, equally weighted, and each row's log-likelihood.

    Args:
        sizes: (observations, parameters): the SD of the perturbation on the way to each. The first
            comes before the states are drawn.
        adjustment: For the EAKF; None for the particle filter.
    """
    model = swarm.model
    forgiving = {name: _forgiving(f) for name, f in model.by_signal(model.log_likelihood).items()}
    # On a copy, since a task that Dask loses is run again.
    swarm = replace(swarm, model=replace(model, log_likelihood=forgiving), z=swarm.z.copy())
    block, steps, observed = swarm.block, iter(sizes), series.observed
    ensemble = adjustment and Ensemble(block, swarm.z, swarm.publish, adjustment)
    log_likelihood, last = np.zeros(len(swarm.keys)), np.flatnonzero(observed)[-1]
    with np.errstate(all="ignore"):
        swarm.perturb(next(steps))
        block.start(series)
        for row in range(last + 1):
            block.propagate(series, row)
            if not observed[row]:
                continue
            if ensemble:
                ensemble.assimilate(series, row, log_likelihood)
            else:
                block.weigh(series, row, log_likelihood)
                block.resample(1.0 if row == last else RESAMPLE_THRESHOLD, swarm.z)
            if row < last:
                swarm.perturb(next(steps))
    return swarm.z, np.where(np.isnan(log_likelihood), -np.inf, log_likelihood)


def _forgiving(log_likelihood: LogLikelihood) -> Callable[..., Any]:
    """Each particle is a θ of its own here, so one that gives NaN must not sink its whole row."""

    def weigh(*arguments: Any) -> Any:
        density = log_likelihood(*arguments)
        return None if density is None else np.fmax(density, -np.inf)

    return weigh
