"""What a fit tells about the parameters and the states."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from osmc.inference.arguments import require
from osmc.inference.arrays import Floats, Integers
from osmc.inference.filtering.block import FilterBlock
from osmc.inference.filtering.resampling import normalised, systematic, systematic_rows
from osmc.inference.kernels.rt_history import by_lag
from osmc.inference.model.rng import generator, row_keys
from osmc.inference.priors.transform import columns
from osmc.inference.smc2.state import SMC2Spec, SMC2State


@dataclass(frozen=True)
class Posterior:
    """Weighted draws of named quantities. The weights sum to 1."""

    samples: Mapping[str, Floats]
    weights: Floats

    @cached_property
    def mean(self) -> dict[str, float]:
        return {name: float((self.weights * v).sum()) for name, v in self.samples.items()}

    @cached_property
    def sd(self) -> dict[str, float]:
        return {
            name: float(np.sqrt((self.weights * np.square(values - self.mean[name])).sum()))
            for name, values in self.samples.items()
        }

    def quantile(self, level: float) -> dict[str, float]:
        require(np.ndim(level) == 0 and 0 <= level <= 1, "level", level, "one number from 0 to 1")
        return {
            name: float(np.quantile(values, level, weights=self.weights, method="inverted_cdf"))
            for name, values in self.samples.items()
        }

    def __repr__(self) -> str:
        parts = (f"{name}={mean:.4g} ± {self.sd[name]:.2g}" for name, mean in self.mean.items())
        return f"Posterior({', '.join(parts)})"


def parameter_posterior(state: SMC2State, spec: SMC2Spec) -> Posterior:
    live = np.isfinite(state.log_weights)  # a dead θ may be infinite, which no weight would hide
    samples = dict(zip(spec.transform.names, state.thetas.values[live].T, strict=True))
    return Posterior(samples, normalised(state.log_weights[live]))


def draw_particles(
    state: SMC2State, spec: SMC2Spec, to_simulate: bool = False
) -> tuple[FilterBlock, Integers]:
    """An equally weighted sample of θs and states, and each draw's place among all the particles.

    Two thousand draws describe the posterior as well as the θ weights allow, at a small part of
    the cost of sorting every particle. Half as many do to simulate from, with evenly spread draws.
    """
    thetas, rng = state.thetas, generator(spec.key, state.step, "draw")
    count = max(128, len(thetas.z) // 2) // (2 if to_simulate else 1)
    rows = systematic(normalised(state.log_weights), count, rng)
    filters, width = thetas.filters, 16  # the kernels take sixteen particles at a time
    places = systematic_rows(filters.weights[rows], width, rng) + rows[:, None] * state.n_x
    keys = row_keys(len(rows), spec.key, state.step, "observe")
    block = FilterBlock(spec.model, columns(spec.transform, thetas.values[rows]), keys, width)
    block.resume(filters.x.reshape(len(filters.x), -1).take(places, axis=1))
    block.read_covariates(state.series, -1)
    return block, places.ravel()


def rt_histories(state: SMC2State, places: Integers) -> Floats:
    """(lags, draws), in single precision, for the particles at these places."""
    filters = state.thetas.filters
    histories = filters.rt_history.reshape(
        filters.weights.size, lags := filters.rt_history.shape[2]
    )
    out: Any = np.empty((lags, len(places)), np.float32)
    by_lag(histories.take(places, axis=0).view(np.uint16), out)
    return out  # type: ignore[no-any-return]


def state_posterior(state: SMC2State, spec: SMC2Spec) -> Posterior:
    block = draw_particles(state, spec)[0]
    samples = {name: values.ravel() for name, values in block.described().items()}
    return Posterior(samples, np.full(block.weights.size, 1 / block.weights.size))
