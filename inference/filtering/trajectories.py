"""Whole paths of the states, given all the data, traced back through a filter's ancestry."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from osmc.inference.arrays import Floats
from osmc.inference.executors import Executor
from osmc.inference.filtering.block import Sweep
from osmc.inference.filtering.tasks import Job
from osmc.inference.model.rng import generator

BLOCK_VALUES = 8_000_000
"""A block keeps every particle at every observation, and this holds it to 64 MB."""


def trace(job: Job, ends: Sequence[int], executor: Executor) -> dict[str, Floats]:
    """One path from each of the job's filters: for each quantity, (filters, observations).

    A filter depends on its key alone, so this replays the very filters that a chain accepted.
    """
    model, count = job.model, len(job.keys)
    each = len(ends) * job.n_x * (len(model.states) + len(model.derived) + 2)
    size = max(BLOCK_VALUES // each, 1)
    blocks = [job.take(slice(start, start + size)) for start in range(0, count, size)]
    parts = executor.map(partial(_trace, ends=ends), blocks, count * job.n_x * len(job.series))
    return {name: np.vstack([part[name] for part in parts]) for name in parts[0]}


def _trace(job: Job, ends: Sequence[int]) -> dict[str, Floats]:
    model, series, count = job.model, job.series, len(job.keys)
    sweep, wanted = Sweep(model, job.theta, job.keys, job.n_x), set(ends)
    places = np.tile(np.arange(float(job.n_x)), (count, 1))
    origins, history = places.copy(), []
    with np.errstate(all="ignore"):
        sweep.start(series)
        for row, observed in enumerate(series.observed):
            sweep.propagate(series, row)
            if observed:
                sweep.weigh(series, row, np.zeros(count))
                sweep.resample(job.resample_threshold, [origins])
            if series.start + row + 1 in wanted:
                history.append((sweep.described(), origins.astype(np.intp)))
                origins = places.copy()
    filters = np.arange(count)
    picks = [
        generator(int(key), "path").choice(job.n_x, p=weights / weights.sum())
        for key, weights in zip(job.keys, sweep.weights, strict=True)
    ]
    particles = origins.astype(np.intp)[filters, picks]
    paths = {name: np.empty((count, len(history))) for name in history[0][0]}
    for time, (values, parents) in reversed(list(enumerate(history))):
        for name, path in paths.items():
            path[:, time] = values[name][filters, particles]
        particles = parents[filters, particles]
    return paths
