"""Iterated filtering (Ionides et al. 2015), for many searches at once.

Each particle's parameters take a random walk while a filter runs over the data, so those that fit
are selected. The swarm that ends one pass starts the next, with smaller steps, and closes in on
the maximum of the likelihood.
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from osmc.inference.arguments import require, require_count
from osmc.inference.arrays import Floats
from osmc.inference.executors import executor_for
from osmc.inference.filtering.eakf_update import Adjustment, Variance, make_adjustment
from osmc.inference.filtering.tasks import BLOCK_PARTICLES, FilterTask, raise_failure, run
from osmc.inference.mle.ranges import Box
from osmc.inference.mle.swarms import Pass, run_pass
from osmc.inference.model.definition import Model, Quantity
from osmc.inference.model.rng import generator, row_keys
from osmc.inference.model.series import Series
from osmc.inference.priors.transform import ParameterTransform

if TYPE_CHECKING:
    from distributed import Client

Method = Literal["if2", "eakf"]
Cooling = Literal["geometric", "hyperbolic"]

PERTURBATION = 0.7


class SearchOptions(TypedDict, total=False):
    """The fields of `Search`, as keyword arguments."""

    method: Method
    n_particles: int
    n_iterations: int
    perturbation: float | Mapping[str, float]
    cooling: Cooling
    cooling_fraction: float
    initial_values: Collection[str]
    start: Mapping[str, ArrayLike] | None
    n_replicates: int
    observation_variance: Variance | Mapping[str, Variance] | None
    expected: Quantity | Mapping[str, Quantity] | None
    inflation: float
    bounds: Mapping[str, tuple[float, float]] | None
    parallel: "bool | Client"
    progress: Callable[[int, int], None] | None


@dataclass(frozen=True)
class Found:
    """The first axis of each array is the search.

    Attributes:
        traces: (searches, iterations + 1): each free parameter, from the start on.
        perturbed: (searches, iterations): the log-likelihood that each pass saw.
        log_likelihoods: At the end of each trace, by particle filters with nothing perturbed.
        errors: Their Monte Carlo standard errors.
    """

    traces: dict[str, Floats]
    perturbed: Floats
    log_likelihoods: Floats
    errors: Floats


@dataclass(frozen=True, kw_only=True)
class Search:
    """The settings of iterated filtering, which `iterated_filter` describes."""

    method: Method = "if2"
    n_particles: int = 1000
    n_iterations: int = 50
    perturbation: float | Mapping[str, float] = PERTURBATION
    cooling: Cooling = "geometric"
    cooling_fraction: float = 0.05
    initial_values: Collection[str] = ()
    start: Mapping[str, ArrayLike] | None = None
    n_replicates: int = 10
    observation_variance: Variance | Mapping[str, Variance] | None = None
    expected: Quantity | Mapping[str, Quantity] | None = None
    inflation: float = 1.0
    bounds: Mapping[str, tuple[float, float]] | None = None
    parallel: "bool | Client" = False
    progress: Callable[[int, int], None] | None = None

    def __post_init__(self) -> None:
        require(self.method in ("if2", "eakf"), "method", self.method, '"if2" or "eakf"')
        known = self.cooling in ("geometric", "hyperbolic")
        require(known, "cooling", self.cooling, '"geometric" or "hyperbolic"')
        require_count("n_particles", self.n_particles, 2)
        require_count("n_iterations", self.n_iterations)
        require_count("n_replicates", self.n_replicates, 2)
        fraction, listed = self.cooling_fraction, not isinstance(self.initial_values, str)
        require(0 < fraction <= 1, "cooling_fraction", fraction, "above 0 and at most 1")
        require(listed, "initial_values", self.initial_values, "a list of names")
        own = (self.observation_variance, self.expected, self.bounds)
        if self.method == "if2" and (self.inflation != 1 or any(o is not None for o in own)):
            raise ValueError(
                "observation_variance, expected, inflation and bounds are settings of the EAKF. "
                'Drop them, or choose the method "eakf".'
            )

    def sizes(self, box: Box, observations: int) -> Floats:
        """(iterations, observations, parameters): the SD of every perturbation."""
        given = self.perturbation
        named = given if isinstance(given, Mapping) else dict.fromkeys(box.axes, given)
        for name, size in named.items():
            box.check_free(name, "perturbation")
            require(0 <= size < math.inf, "perturbation", size, "0 or more")
        sizes = np.array([named.get(name, PERTURBATION) for name in box.axes], float)
        steps = np.tile(sizes / math.sqrt(observations), (observations, 1))
        for name in self.initial_values:
            box.check_free(name, "initial_values")
            # Later steps could not reach the states, and would only blur what was learnt.
            column = list(box.axes).index(name)
            steps[0, column], steps[1:, column] = sizes[column], 0.0
        done = np.linspace(0, 1, self.n_iterations * observations).reshape(-1, observations, 1)
        if self.cooling == "geometric":
            return steps * self.cooling_fraction**done  # type: ignore[no-any-return]
        return steps / (1 + (1 / self.cooling_fraction - 1) * done)  # type: ignore[no-any-return]

    def first_points(self, box: Box, transform: ParameterTransform, count: int, key: int) -> Floats:
        """Scores of shape (parameters, searches)."""
        z = box.draw(transform, count, generator(key, "starts"))
        for name, values in (self.start or {}).items():
            if name in box.fixed:  # so that an earlier estimate can be passed whole
                continue
            box.check_free(name, "start")
            axis, given = box.axes[name], np.asarray(values, float)
            require(given.shape in ((), (count,)), f'The start of "{name}"', values, _one(count))
            inside = bool(((axis.low <= given) & (given <= axis.high)).all())
            require(inside, f'The start of "{name}"', values, f"from {axis.low:g} to {axis.high:g}")
            z[list(box.axes).index(name)] = axis.scores(given)
        return z

    def run(
        self,
        model: Model,
        box: Box,
        held: Mapping[str, Floats],
        points: Floats,
        data: tuple[Series, list[int]],
        key: int,
    ) -> Found:
        """Search from each of `points`. `held` fixes parameters at a value for each search."""
        series, count = data[0], points.shape[1]
        if not series.observed.any():
            raise ValueError("Every observation is missing, so there is nothing to fit.")
        adjustment, executor = self._adjustment(model, *data), executor_for(self.parallel)
        z = np.repeat(points[:, :, None], self.n_particles, axis=2)
        means, perturbed = [points], []
        blocks = min(count, -(-count * self.n_particles // BLOCK_PARTICLES))
        rows = [slice(i * count // blocks, (i + 1) * count // blocks) for i in range(blocks)]
        work = count * self.n_particles * len(series)
        schedule = self.sizes(box, int(series.observed.sum()))
        for iteration, sizes in enumerate(schedule if box.axes else ()):
            keys = row_keys(count, key, "pass", iteration)
            whole = Pass(model, box, held, z, keys, series, sizes, adjustment)
            parts = executor.map(run_pass, [whole.take(block) for block in rows], work)
            z = np.concatenate([part[0] for part in parts], axis=1)
            means.append(z.mean(axis=2))
            perturbed.append(np.concatenate([part[1] for part in parts]))
            if self.progress:
                self.progress(iteration + 1, self.n_iterations)
        traces = box.values(np.stack(means, axis=2))
        theta = {name: np.full(count, value) for name, value in box.fixed.items()} | dict(held)
        theta |= {name: trace[:, -1] for name, trace in traces.items()}
        seen = np.reshape(perturbed, (-1, count)).T
        return Found(traces, seen, *self._evaluate(model, theta, series, count, key))

    def _adjustment(self, model: Model, series: Series, ends: list[int]) -> Adjustment | None:
        if self.method == "if2":
            return None
        own = self.observation_variance, self.expected, self.inflation, self.bounds
        return make_adjustment(model, series, ends, *own)

    def _evaluate(
        self, model: Model, theta: Mapping[str, Floats], series: Series, count: int, key: int
    ) -> tuple[Floats, Floats]:
        """The log of the mean of replicated likelihoods, and its standard error by jackknife."""
        times = self.n_replicates
        repeated = {name: np.repeat(values, times) for name, values in theta.items()}
        keys = row_keys(count * times, key, "evaluate")
        task = FilterTask(model, repeated, keys, series, self.n_particles)
        outcome = run(task, executor_for(self.parallel))
        if outcome.failed.all():
            raise_failure(task)
        logs = np.where(outcome.failed, -np.inf, outcome.increments.sum(axis=0)).reshape(-1, times)
        with np.errstate(all="ignore"):
            others = special.logsumexp(logs[:, None], b=1 - np.eye(times), axis=2)
            errors = np.nan_to_num(others.std(axis=1) * math.sqrt(times - 1), nan=np.inf)
            return special.logsumexp(logs, axis=1) - math.log(times), errors


def _one(count: int) -> str:
    return f"a number, or one for each of the {count} starts"
