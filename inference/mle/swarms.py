"""One pass of a filter in which every particle carries its own, wandering parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from osmc.inference.arrays import Floats, Keys, Mask
from osmc.inference.filtering.block import FilterBlock
from osmc.inference.filtering.eakf_update import Adjustment, Ensemble
from osmc.inference.mle.ranges import Box
from osmc.inference.model.definition import LogLikelihood, Model
from osmc.inference.model.series import Series

RESAMPLE_THRESHOLD = 0.5


class Swarm:
    """A sweep whose free parameters are the scores `z`, of shape (parameters, rows, particles)."""

    def __init__(
        self, model: Model, box: Box, held: Mapping[str, Floats], z: Floats, keys: Keys
    ) -> None:
        """`held` has a value for each row, of parameters that are fixed but differ between rows."""
        fixed = {name: np.full(len(keys), value) for name, value in box.fixed.items()}
        self.block = FilterBlock(model, {**fixed, **held}, keys, z.shape[2])
        self.z, self._box = z.copy(), box

    def publish(self) -> None:
        """Show the model the parameters as they now are."""
        self._box.confine(self.z)
        for name, values in self._box.values(self.z).items():
            values.flags.writeable = False
            vars(self.block.theta)[name] = values

    def perturb(self, sizes: Floats) -> None:
        for scores, size in zip(self.z, sizes, strict=True):
            if size:
                scores += self.block.rng.normal(0.0, size)
        self.publish()


@dataclass(frozen=True)
class Pass:
    """A pure task: one iteration for a block of searches.

    Attributes:
        sizes: (observations, parameters): the SD of the perturbation on the way to each. The first
            comes before the states are drawn.
        adjustment: For the EAKF; None for the particle filter.
    """

    model: Model
    box: Box
    held: Mapping[str, Floats]
    z: Floats
    keys: Keys
    series: Series
    sizes: Floats
    adjustment: Adjustment | None

    def take(self, rows: slice) -> Self:
        held = {name: values[rows] for name, values in self.held.items()}
        return replace(self, held=held, z=self.z[:, rows], keys=self.keys[rows])


def run_pass(task: Pass) -> tuple[Floats, Floats]:
    """The swarm after the last observation, equally weighted, and each row's log-likelihood."""
    model, series = task.model, task.series
    forgiving = {name: _forgiving(f) for name, f in model.by_signal(model.log_likelihood).items()}
    swarm = Swarm(replace(model, log_likelihood=forgiving), task.box, task.held, task.z, task.keys)
    block, sizes = swarm.block, iter(task.sizes)
    ensemble = task.adjustment and Ensemble(block, swarm.z, swarm.publish, task.adjustment)
    log_likelihood = np.zeros(len(task.keys))
    observed: Mask = series.observed
    last = np.flatnonzero(observed)[-1]
    with np.errstate(all="ignore"):
        swarm.perturb(next(sizes))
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
                swarm.perturb(next(sizes))
    return swarm.z, np.where(np.isnan(log_likelihood), -np.inf, log_likelihood)


def _forgiving(log_likelihood: LogLikelihood) -> Callable[..., Any]:
    """Each particle is a θ of its own here, so one that gives NaN must not sink its whole row."""

    def weigh(*arguments: Any) -> Any:
        density = log_likelihood(*arguments)
        return None if density is None else np.fmax(density, -np.inf)

    return weigh
