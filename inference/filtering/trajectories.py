"""Whole paths of the states, given all the data, traced back through a filter's ancestry."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from osmc.inference.arrays import Floats
from osmc.inference.executors import Executor
from osmc.inference.filtering.block import FilterBlock
from osmc.inference.filtering.tasks import FilterTask
from osmc.inference.model.rng import generator

BLOCK_VALUES = 8_000_000
"""A block keeps every particle at every observation, and this holds it to 64 MB."""


def trace(task: FilterTask, ends: Sequence[int], executor: Executor) -> dict[str, Floats]:
    """One path from each of the task's filters: for each quantity, (filters, observations).

    A filter depends on its key alone, so this replays the very filters that a chain accepted.
    """
    model, count = task.model, len(task.keys)
    each = len(ends) * task.n_x * (len(model.states) + len(model.derived) + 2)
    size = max(BLOCK_VALUES // each, 1)
    blocks = [task.take(slice(start, start + size)) for start in range(0, count, size)]
    parts = executor.map(partial(_trace, ends=ends), blocks, count * task.n_x * len(task.series))
    return {name: np.vstack([part[name] for part in parts]) for name in parts[0]}


def _trace(task: FilterTask, ends: Sequence[int]) -> dict[str, Floats]:
    model, series, count = task.model, task.series, len(task.keys)
    block, wanted = FilterBlock(model, task.theta, task.keys, task.n_x), set(ends)
    places = np.tile(np.arange(float(task.n_x)), (count, 1))
    origins, history = places.copy(), []
    with np.errstate(all="ignore"):
        block.start(series)
        for row, observed in enumerate(series.observed):
            block.propagate(series, row)
            if observed:
                block.weigh(series, row, np.zeros(count))
                block.resample(task.resample_threshold, [origins])
            if series.start + row + 1 in wanted:
                history.append((block.described(), origins.astype(np.intp)))
                origins = places.copy()
    filters = np.arange(count)
    picks = [
        generator(int(key), "path").choice(task.n_x, p=weights / weights.sum())
        for key, weights in zip(task.keys, block.weights, strict=True)
    ]
    particles = origins.astype(np.intp)[filters, picks]
    paths = {name: np.empty((count, len(history))) for name in history[0][0]}
    for time, (values, parents) in reversed(list(enumerate(history))):
        for name, path in paths.items():
            path[:, time] = values[name][filters, particles]
        particles = parents[filters, particles]
    return paths
