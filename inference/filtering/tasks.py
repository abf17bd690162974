"""Run many particle filters over a series, in blocks, with each θ's failures kept to itself."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import NoReturn, Self

import numpy as np

from osmc.inference.arrays import Floats, Halves, Integers, Keys, Mask
from osmc.inference.executors import Executor
from osmc.inference.filtering.block import FilterBlock
from osmc.inference.filtering.traced import RunLog, TracedRun, can_trace
from osmc.inference.kernels import rt_history as history_kernels
from osmc.inference.model.definition import Model, ModelError
from osmc.inference.model.series import Series

BLOCK_PARTICLES = 50_000
"""Large enough to hide Python's overhead, and small enough to stay in the CPU's caches."""
LEAST_BLOCK_PARTICLES = 1_000

Rows = slice | Integers | Mask


@dataclass(frozen=True)
class Filters:
    """The particles of one filter for each θ.

    Attributes:
        x: (states, thetas, particles).
        weights: (thetas, particles), each row summing to 1.
        rt_history: (thetas, particles, lags): the Rt of each particle's ancestors, newest last.
    """

    x: Floats
    weights: Floats
    rt_history: Halves

    @classmethod
    def unweighted(cls, x: Floats) -> Self:
        shape = x.shape[1:]
        return cls(x, np.full(shape, 1 / shape[1]), np.empty((*shape, 0), np.float16))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(
            np.concatenate([part.x for part in parts], axis=1),
            np.concatenate([part.weights for part in parts]),
            np.concatenate([part.rt_history for part in parts]),
        )

    def take(self, rows: Rows) -> Self:
        return type(self)(self.x[:, rows], self.weights[rows], self.rt_history[rows])

    def put(self, rows: Rows, others: Self) -> None:
        """Overwrite rows in place, which is only for filters that nothing else holds yet."""
        self.x[:, rows], self.weights[rows] = others.x, others.weights
        self.rt_history[rows] = others.rt_history


@dataclass(frozen=True)
class FilterTask:
    """Filters to run: a pure task, whose result is the same wherever it runs.

    Attributes:
        start: The filters to go on from, or None to draw from the model's initial distribution.
        lags: How many steps of Rt to keep in the Rt history.
        means: Whether to record each step's filtering means.
        particles: Whether the outcome's filters keep theirs, which are most of a task's result.
    """

    model: Model
    theta: Mapping[str, Floats]
    keys: Keys
    series: Series
    n_x: int
    _: KW_ONLY
    start: Filters | None = None
    resample_threshold: float = 0.5
    lags: int = 0
    means: bool = False
    particles: bool = True

    def take(self, rows: Rows) -> Self:
        theta = {name: values[rows] for name, values in self.theta.items()}
        start = self.start and self.start.take(rows)
        return replace(self, theta=theta, keys=self.keys[rows], start=start)


@dataclass(frozen=True)
class FilterOutput:
    """The last axis of each array is θ.

    Attributes:
        increments: (steps, thetas) of the log-likelihood. NaN marks a θ that failed.
        ess: (steps, thetas), before resampling.
        means: (steps, states, thetas), if asked for.
    """

    filters: Filters
    increments: Floats
    ess: Floats
    means: Floats

    @property
    def failed(self) -> Mask:
        totals: Floats = self.increments.sum(axis=0)
        return np.isnan(totals)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(
            Filters.joined([part.filters for part in parts]),
            np.concatenate([part.increments for part in parts], axis=-1),
            np.concatenate([part.ess for part in parts], axis=-1),
            np.concatenate([part.means for part in parts], axis=-1),
        )


def split(task: FilterTask, slots: int = 1) -> list[FilterTask]:
    """Blocks of near-equal size, as many for each slot unless they would be tiny."""
    count, particles = len(task.keys), len(task.keys) * task.n_x
    rounds = -(-particles // (BLOCK_PARTICLES * slots))
    blocks = min(count, rounds * slots, -(-particles // LEAST_BLOCK_PARTICLES))
    if blocks == 1:
        return [task]
    return [task.take(slice(i * count // blocks, (i + 1) * count // blocks)) for i in range(blocks)]


def run(task: FilterTask, executor: Executor) -> FilterOutput:
    work = len(task.keys) * task.n_x * len(task.series)
    return FilterOutput.joined(executor.map(run_isolated, split(task, executor.slots(work)), work))


def run_isolated(task: FilterTask) -> FilterOutput:
    """If the model raises, halve the block until the θs at fault stand alone."""
    try:
        return _run_block(task)
    except MemoryError:
        raise
    except Exception as error:
        if len(task.keys) == 1:
            output = _blank(task)
            output.increments.fill(np.nan)
            return output
        reason = repr(error)
    halves = slice(len(task.keys) // 2), slice(len(task.keys) // 2, None)
    output = FilterOutput.joined([run_isolated(task.take(half)) for half in halves])
    if len(task.keys) == 2 and not output.failed.any():
        warnings.warn(
            f"The model works only for one θ at a time, which is far slower. For two it raises "
            f"{reason}. theta.name has shape (thetas, 1), so use np.where in place of `if`.",
            RuntimeWarning,
            stacklevel=1,
        )
    return output


def raise_failure(task: FilterTask) -> NoReturn:
    """Rerun one failed θ here, so that the model's own error comes with its own traceback."""
    one = task.take(slice(1))
    values = ", ".join(f"{name} = {column[0]:.4g}" for name, column in one.theta.items())

    def check(block: FilterBlock, row: int) -> None:
        if broken := [name for name in task.model.states if np.isnan(block.x[name]).any()]:
            raise ModelError(
                f"The model gives NaN for every θ: at step {task.series.start + row} in "
                f"x.{', x.'.join(broken)}, for {values}. A draw is NaN when an argument is "
                "invalid, such as a negative or fractional n, or a p outside 0 to 1."
            )

    _run_block(one, check)
    raise ModelError(
        f"log_likelihood() gives NaN or +∞ for every θ, such as {values}. "
        "Look for a negative mean, or a size or standard deviation that is not positive."
    )


def _kept(task: FilterTask, x: Floats, weights: Floats, rt_history: Halves) -> Filters:
    if task.particles:
        return Filters(x, weights, rt_history)
    return Filters(x[:, :, :0].copy(), weights[:, :0].copy(), rt_history[:, :0].copy())


def _blank(task: FilterTask) -> FilterOutput:
    count, steps, states = len(task.keys), len(task.series), len(task.model.states)
    held = task.start.rt_history.shape[2] if task.start else 0
    lags = min(task.lags, held + steps * bool(task.model.rt))
    x, rt_history = (
        np.zeros((states, count, task.n_x)),
        np.zeros((count, task.n_x, lags), np.float16),
    )
    filters = _kept(task, x, np.full((count, task.n_x), 1 / task.n_x), rt_history)
    means = np.full((steps, states * task.means, count), np.nan)
    return FilterOutput(filters, np.zeros((steps, count)), np.zeros((steps, count)), means)


def _run_block(
    task: FilterTask, check: Callable[[FilterBlock, int], None] | None = None
) -> FilterOutput:
    series, count, steps = task.series, len(task.keys), len(task.series)
    means = np.empty((steps, len(task.model.states) * task.means, count))
    block = FilterBlock(task.model, task.theta, task.keys, task.n_x)
    # For each of the last steps, each particle's Rt and then its parent's place.
    recorded = min(task.lags, steps) if task.model.rt else 0
    lineage = np.empty((2 * recorded, *block.shape))
    log = RunLog(np.zeros((steps, count)), np.empty((steps, count)), lineage)
    with np.errstate(all="ignore"):  # a θ that overflows is counted, which says more than a warning
        if task.start:
            block.resume(task.start.x)
            block.weights[:] = task.start.weights
            if not series.observed[:1].any():
                block.ess[:] = 1 / np.square(block.weights).sum(axis=1)
        else:
            block.start(series)
        if steps and not (check or task.means) and can_trace(block, series):
            TracedRun(block, series).run(log, task.resample_threshold, recorded)
        else:
            _step_through(task, block, log, means, check)
        x = block.packed_states()
        if np.isnan(x.min()):
            log.increments[-1, np.isnan(x).any(axis=(0, 2))] = np.nan
        filters = _kept(task, x, block.weights, _rt_history(task, lineage))
        return FilterOutput(filters, log.increments, log.ess, means)


def _step_through(
    task: FilterTask,
    block: FilterBlock,
    log: RunLog,
    means: Floats,
    check: Callable[[FilterBlock, int], None] | None,
) -> None:
    for row, observed in enumerate(task.series.observed.tolist()):
        block.propagate(task.series, row)
        if check:
            check(block, row)
        parents = []
        if task.model.rt and (slot := len(log.outputs) - 2 * (len(task.series) - row)) >= 0:
            log.outputs[slot] = block.evaluate(task.model.rt)
            log.outputs[slot + 1] = np.arange(task.n_x)
            parents = [log.outputs[slot + 1]]
        if observed:
            block.weigh(task.series, row, log.increments[row])
        log.ess[row] = block.ess
        if observed:
            block.resample(task.resample_threshold, parents, means[row] if task.means else None)
        elif task.means:
            block.average(means[row])


def _rt_history(task: FilterTask, lineage: Floats) -> Halves:
    fresh = len(lineage) // 2
    kept = min(task.lags - fresh, task.start.rt_history.shape[2]) if task.start else 0
    rt_history = np.empty((len(task.keys), task.n_x, kept + fresh), np.float16)
    before = np.require(task.start.rt_history, None, ["C", "W"]) if task.start else rt_history
    if rt_history.size:
        places = np.empty(task.n_x, np.intp)
        history_kernels.trace_back(
            before.view(np.uint16), lineage, places, rt_history.view(np.uint16)
        )
    return rt_history
