"""Iterated filtering (Ionides et al. 2015), for many searches at once.

Each particle's parameters take a random walk while a filter runs over the data, so those that fit
are selected. The swarm that ends one pass starts the next, with smaller steps, and closes in on
the maximum of the likelihood.
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from osmc.inference.arguments import Parallel, require, require_count
from osmc.inference.arrays import Floats
from osmc.inference.executors import executor_for
from osmc.inference.filtering.eakf_update import Adjustment, EAKFConfig, Variance
from osmc.inference.filtering.tasks import BLOCK_PARTICLES, FilterTask, raise_failure, run
from osmc.inference.mle.ranges import SearchSpace
from osmc.inference.mle.swarms import Swarm, run_iteration
from osmc.inference.model.definition import Model, Quantity
from osmc.inference.model.rng import generator, row_keys
from osmc.inference.model.series import Series
from osmc.inference.priors.transform import ParameterTransform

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
    parallel: Parallel
    progress: Callable[[int, int], None] | None


@dataclass(frozen=True)
class SearchResults:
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
class Search(EAKFConfig):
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
    parallel: Parallel = False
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

    def sizes(self, space: SearchSpace, observations: int) -> Floats:
        """(iterations, observations, parameters): the SD of every perturbation."""
        given = self.perturbation
        named = given if isinstance(given, Mapping) else dict.fromkeys(space.axes, given)
        for name, size in named.items():
            space.check_free(name, "perturbation")
            require(0 <= size < math.inf, "perturbation", size, "0 or more")
        sizes = np.array([named.get(name, PERTURBATION) for name in space.axes], float)
        steps = np.tile(sizes / math.sqrt(observations), (observations, 1))
        for name in self.initial_values:
            space.check_free(name, "initial_values")
            # Later steps could not reach the states, and would only blur what was learnt.
            column = list(space.axes).index(name)
            steps[0, column], steps[1:, column] = sizes[column], 0.0
        done = np.linspace(0, 1, self.n_iterations * observations).reshape(-1, observations, 1)
        if self.cooling == "geometric":
            return steps * self.cooling_fraction**done  # type: ignore[no-any-return]
        return steps / (1 + (1 / self.cooling_fraction - 1) * done)  # type: ignore[no-any-return]

    def first_points(
        self, space: SearchSpace, transform: ParameterTransform, count: int, key: int
    ) -> Floats:
        """Scores of shape (parameters, searches)."""
        z = space.draw(transform, count, generator(key, "starts"))
        one_each = f"a number, or one for each of the {count} starts"
        for name, values in (self.start or {}).items():
            if name in space.fixed:  # so that an earlier estimate can be passed whole
                continue
            space.check_free(name, "start")
            axis, given = space.axes[name], np.asarray(values, float)
            subject = f'The start of "{name}"'
            require(given.shape in ((), (count,)), subject, values, one_each)
            inside = bool(((axis.low <= given) & (given <= axis.high)).all())
            require(inside, subject, values, f"from {axis.low:g} to {axis.high:g}")
            z[list(space.axes).index(name)] = axis.scores(given)
        return z

    def run(
        self,
        model: Model,
        space: SearchSpace,
        held: Mapping[str, Floats],
        points: Floats,
        data: tuple[Series, list[int]],
        key: int,
    ) -> SearchResults:
        """Search from each of `points`. `held` fixes parameters at a value for each search."""
        series, count = data[0], points.shape[1]
        if not series.observed.any():
            raise ValueError("Every observation is missing, so there is nothing to fit.")
        adjustment = Adjustment(self, model, *data) if self.method == "eakf" else None
        z = np.repeat(points[:, :, None], self.n_particles, axis=2)
        means, perturbed, executor = [points], [], executor_for(self.parallel)
        blocks = min(count, -(-count * self.n_particles // BLOCK_PARTICLES))
        rows = [slice(i * count // blocks, (i + 1) * count // blocks) for i in range(blocks)]
        work = count * self.n_particles * len(series)
        schedule = self.sizes(space, int(series.observed.sum()))
        for iteration, sizes in enumerate(schedule if space.axes else ()):
            swarm = Swarm(model, space, held, z, row_keys(count, key, "pass", iteration))
            iterate = partial(run_iteration, series=series, sizes=sizes, adjustment=adjustment)
            parts = executor.map(iterate, [swarm.take(block) for block in rows], work)
            z = np.concatenate([part[0] for part in parts], axis=1)
            means.append(z.mean(axis=2))
            perturbed.append(np.concatenate([part[1] for part in parts]))
            if self.progress:
                self.progress(iteration + 1, self.n_iterations)
        traces = space.values(np.stack(means, axis=2))
        theta = {name: np.full(count, value) for name, value in space.fixed.items()} | dict(held)
        theta |= {name: trace[:, -1] for name, trace in traces.items()}
        seen = np.reshape(perturbed, (-1, count)).T
        return SearchResults(traces, seen, *self._evaluate(model, theta, series, count, key))

    def _evaluate(
        self, model: Model, theta: Mapping[str, Floats], series: Series, count: int, key: int
    ) -> tuple[Floats, Floats]:
        """The log of the mean of replicated likelihoods, and its standard error by jackknife."""
        times = self.n_replicates
        repeated = {name: np.repeat(values, times) for name, values in theta.items()}
        keys = row_keys(count * times, key, "evaluate")
        task = FilterTask(model, repeated, keys, series, self.n_particles)
        output = run(task, executor_for(self.parallel))
        if output.failed.all():
            raise_failure(task)
        logs = np.where(output.failed, -np.inf, output.increments.sum(axis=0)).reshape(-1, times)
        with np.errstate(all="ignore"):
            others = special.logsumexp(logs[:, None], b=1 - np.eye(times), axis=2)
            errors = np.nan_to_num(others.std(axis=1) * math.sqrt(times - 1), nan=np.inf)
            return special.logsumexp(logs, axis=1) - math.log(times), errors
