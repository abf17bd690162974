"""Run many particle filters over a series, in blocks, with each θ's failures kept to itself."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NoReturn, Self

import numpy as np

from osmc.inference.arrays import Floats, Halves, Integers, Keys, Mask, spread_copy
from osmc.inference.executors import Executor
from osmc.inference.filtering.block import Sweep
from osmc.inference.kernels import rt_history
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
        trail: (thetas, particles, lags): the Rt of each particle's ancestors, newest last.
    """

    x: Floats
    weights: Floats
    trail: Halves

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
            np.concatenate([part.trail for part in parts]),
        )

    def take(self, rows: Rows) -> Self:
        return type(self)(self.x[:, rows], self.weights[rows], self.trail[rows])

    def put(self, rows: Rows, others: Self) -> None:
        """Overwrite rows in place, which is only for filters that nothing else holds yet."""
        self.x[:, rows], self.weights[rows] = others.x, others.weights
        self.trail[rows] = others.trail


@dataclass(frozen=True)
class Job:
    """Filters to run: a pure task, whose result is the same wherever it runs.

    Attributes:
        start: The filters to go on from, or None to draw from the model's initial distribution.
        lags: How many steps of Rt to keep in the trail.
        means: Whether to record each step's filtering means.
        particles: Whether the outcome's filters keep theirs, which are most of a task's result.
    """

    model: Model
    theta: Mapping[str, Floats]
    keys: Keys
    series: Series
    start: Filters | None
    n_x: int
    resample_threshold: float
    lags: int = 0
    means: bool = False
    particles: bool = True

    def take(self, rows: Rows) -> Self:
        theta = {name: values[rows] for name, values in self.theta.items()}
        start = self.start and self.start.take(rows)
        return replace(self, theta=theta, keys=self.keys[rows], start=start)


@dataclass(frozen=True)
class Outcome:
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


def split(job: Job, slots: int = 1) -> list[Job]:
    """Blocks of near-equal size, as many for each slot unless they would be tiny."""
    count, particles = len(job.keys), len(job.keys) * job.n_x
    rounds = -(-particles // (BLOCK_PARTICLES * slots))
    blocks = min(count, rounds * slots, -(-particles // LEAST_BLOCK_PARTICLES))
    if blocks == 1:
        return [job]
    return [job.take(slice(i * count // blocks, (i + 1) * count // blocks)) for i in range(blocks)]


def run(job: Job, executor: Executor) -> Outcome:
    work = len(job.keys) * job.n_x * len(job.series)
    return Outcome.joined(executor.map(run_isolated, split(job, executor.slots(work)), work))


def run_isolated(job: Job) -> Outcome:
    """If the model raises, halve the block until the θs at fault stand alone."""
    try:
        return _run_block(job)
    except MemoryError:
        raise
    except Exception as error:
        if len(job.keys) == 1:
            outcome = _blank(job)
            outcome.increments.fill(np.nan)
            return outcome
        reason = repr(error)
    halves = slice(len(job.keys) // 2), slice(len(job.keys) // 2, None)
    outcome = Outcome.joined([run_isolated(job.take(half)) for half in halves])
    if len(job.keys) == 2 and not outcome.failed.any():
        warnings.warn(
            f"The model works only for one θ at a time, which is far slower. For two it raises "
            f"{reason}. theta.name has shape (thetas, 1), so use np.where in place of `if`.",
            RuntimeWarning,
            stacklevel=1,
        )
    return outcome


def raise_failure(job: Job) -> NoReturn:
    """Rerun one failed θ here, so that the model's own error comes with its own traceback."""
    one = job.take(slice(1))
    values = ", ".join(f"{name} = {column[0]:.4g}" for name, column in one.theta.items())

    def check(sweep: Sweep, row: int) -> None:
        if broken := [name for name in job.model.states if np.isnan(sweep.x[name]).any()]:
            raise ModelError(
                f"The model gives NaN for every θ: at step {job.series.start + row} in "
                f"x.{', x.'.join(broken)}, for {values}. A draw is NaN when an argument is "
                "invalid, such as a negative or fractional n, or a p outside 0 to 1."
            )

    _run_block(one, check)
    raise ModelError(
        f"log_likelihood() gives NaN or +∞ for every θ, such as {values}. "
        "Look for a negative mean, or a size or standard deviation that is not positive."
    )


def _kept(job: Job, x: Floats, weights: Floats, trail: Halves) -> Filters:
    if job.particles:
        return Filters(x, weights, trail)
    return Filters(x[:, :, :0].copy(), weights[:, :0].copy(), trail[:, :0].copy())


def _blank(job: Job) -> Outcome:
    count, steps, states = len(job.keys), len(job.series), len(job.model.states)
    held = job.start.trail.shape[2] if job.start else 0
    lags = min(job.lags, held + steps * bool(job.model.rt))
    x, trail = np.zeros((states, count, job.n_x)), np.zeros((count, job.n_x, lags), np.float16)
    filters = _kept(job, x, np.full((count, job.n_x), 1 / job.n_x), trail)
    means = np.full((steps, states * job.means, count), np.nan)
    return Outcome(filters, np.zeros((steps, count)), np.zeros((steps, count)), means)


def _run_block(job: Job, check: Callable[[Sweep, int], None] | None = None) -> Outcome:
    series, is_observed, rt = job.series, job.series.observed.tolist(), job.model.rt
    count, steps = len(job.keys), len(series)
    increments, ess = np.zeros((steps, count)), np.empty((steps, count))
    means = np.empty((steps, len(job.model.states) * job.means, count))
    sweep = Sweep(job.model, job.theta, job.keys, job.n_x)
    # Each particle's place in the starting filters, then the newest Rts of its ancestors.
    lineage = [spread_copy(np.arange(float(job.n_x)), sweep.shape)] if job.lags else []
    with np.errstate(all="ignore"):  # a θ that overflows is counted, which says more than a warning
        if job.start:
            sweep.resume(job.start.x)
            sweep.weights[:] = job.start.weights
            if not any(is_observed[:1]):
                sweep.ess[:] = 1 / np.square(sweep.weights).sum(axis=1)
        else:
            sweep.start(series)
        for row, observed in enumerate(is_observed):
            sweep.propagate(series, row)
            if check:
                check(sweep, row)
            if rt and steps - row <= job.lags:
                lineage.append(sweep.evaluate(rt))
            if observed:
                sweep.weigh(series, row, increments[row])
            ess[row] = sweep.ess
            if job.means:
                sweep.average(means[row])
            if observed:
                sweep.resample(job.resample_threshold, lineage)
        x = sweep.packed_states()
        if np.isnan(x.min()):
            increments[-1, np.isnan(x).any(axis=(0, 2))] = np.nan
        return Outcome(_kept(job, x, sweep.weights, _trail(job, lineage)), increments, ess, means)


def _trail(job: Job, lineage: list[Floats]) -> Halves:
    fresh = lineage[1:]
    kept = min(job.lags - len(fresh), job.start.trail.shape[2]) if job.start else 0
    trail = np.empty((len(job.keys), job.n_x, kept + len(fresh)), np.float16)
    bits = trail.view(np.uint16)
    if job.start and kept:
        before = np.require(job.start.trail, np.float16, ["C", "W"])
        rt_history.carry(before.view(np.uint16), lineage[0], kept, bits)
    for lag, values in enumerate(fresh, kept):
        rt_history.record(values, lag, bits)
    return trail
