"""The bootstrap particle filter at given parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from osmc.inference.arguments import require, require_count
from osmc.inference.arrays import Floats
from osmc.inference.executors import executor_for
from osmc.inference.filtering.tasks import FilterTask, raise_failure, run
from osmc.inference.model.definition import Model
from osmc.inference.model.rng import root_key, row_keys
from osmc.inference.model.series import Covariates, Observations, make_series

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class FilterResult:
    """With parameters given as arrays, everything here gains a first axis, for the filters.

    Attributes:
        log_evidence: Its exponential is an unbiased estimate of the likelihood.
        filtering_means: For each state, its mean at each observation, given the data so far.
        ess_history: At each observation, before resampling.
        failed: Whether the model raised or gave NaN, which makes `log_evidence` −∞.
    """

    log_evidence: float | Floats
    filtering_means: dict[str, Floats]
    ess_history: Floats
    failed: bool | np.ndarray[tuple[int], np.dtype[np.bool_]]


def parameter_columns(theta: Mapping[str, ArrayLike]) -> tuple[dict[str, Floats], int | None]:
    """Each parameter as an array, and their common length, which is None if all were numbers."""
    arrays = {}
    for name, values in theta.items():
        try:
            arrays[name] = np.asarray(values, float)
        except (TypeError, ValueError):
            raise TypeError(
                f'The parameter "{name}" must be a number or an array of them.'
            ) from None
    shapes = {array.shape for array in arrays.values()} - {()}
    if len(shapes) > 1 or any(len(shape) > 1 or not shape[0] for shape in shapes):
        given = {name: array.shape for name, array in arrays.items()}
        raise ValueError(f"Parameters must be numbers, or flat arrays of one length, not {given}.")
    count = shapes.pop()[0] if shapes else None
    return {name: np.broadcast_to(array, count or 1) for name, array in arrays.items()}, count


def particle_filter(
    model: Model,
    theta: Mapping[str, ArrayLike],
    ys: Observations,
    *,
    n_particles: int = 1000,
    covariates: Covariates | None = None,
    steps: ArrayLike = 1,
    resample_threshold: float = 0.5,
    seed: int | None = None,
    parallel: "bool | Client" = False,
) -> FilterResult:
    """Filter a series. Parameters given as arrays of length m run m independent filters.

    Args:
        ys: One value for each time, NaN where missing; for several signals, a mapping of them.
        covariates: Arrays with a value for each transition, read in the model as `theta.name`.
        steps: The transitions before each observation: one number, or one for each.
        resample_threshold: Resample when the ESS falls under this share of the particles.
        parallel: True for threads, or a Dask client.
    """
    require_count("n_particles", n_particles)
    require(0 <= resample_threshold <= 1, "resample_threshold", resample_threshold, "from 0 to 1")
    columns, count = parameter_columns(theta)
    series, ends = make_series(model, ys, covariates, steps)
    require(len(series) > 0, "ys", ys, "at least one observation")
    if clash := sorted(columns.keys() & series.covariates.keys()):
        raise ValueError(f'"{clash[0]}" is both a parameter and a covariate. Rename one.')
    keys = row_keys(count or 1, root_key(seed), "filter")
    task = FilterTask(
        model, columns, keys, series, n_particles, resample_threshold=resample_threshold
    )
    output = run(replace(task, means=True, particles=False), executor_for(parallel))
    if output.failed.all():
        raise_failure(task)
    # `sum` adds a lone column in another order, so its last bit would depend on the other filters.
    log_evidence = np.where(output.failed, -np.inf, output.increments.cumsum(axis=0)[-1])
    rows = np.array(ends, np.intp) - 1 - series.start
    means, ess = output.means[rows].transpose(1, 2, 0), output.ess[rows].T
    if count is None:
        by_state = dict(zip(model.states, means[:, 0], strict=True))
        return FilterResult(float(log_evidence[0]), by_state, ess[0], False)
    by_state = dict(zip(model.states, means, strict=True))
    return FilterResult(log_evidence, by_state, ess, output.failed)
