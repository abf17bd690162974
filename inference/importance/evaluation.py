"""Evaluate a likelihood for many samples, in groups that are saved as they finish."""

import hashlib
import operator
import sys
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Protocol

import numpy as np

from osmc.inference.arguments import Parallel
from osmc.inference.arrays import Floats, Integers, Keys
from osmc.inference.executors import executor_for, usable_cores
from osmc.inference.importance.likelihoods import Likelihood
from osmc.inference.model.definition import ModelError
from osmc.inference.priors.joint import Theta

GROUP_SECONDS = 1.0
"""Groups grow until one takes this long, which bounds what an interruption can lose."""
PATIENCE = 200
"""If this many samples fail before any succeeds, the fault is not in the samples."""


class LikelihoodStore(Protocol):
    """Log-likelihoods by a hash of the sample and its random key. A dict will do."""

    def get(self, name: int, /) -> float | None: ...

    def update(self, results: Mapping[int, float], /) -> None: ...


class Evaluator:
    """Timing decides only how samples are grouped, on which no result depends."""

    def __init__(
        self,
        likelihood: Likelihood,
        fixed: Mapping[str, float],
        parallel: Parallel,
        cache: LikelihoodStore | None,
        progress: Callable[[int, int], None] | None,
    ) -> None:
        self._likelihood, self._fixed = likelihood, fixed
        self._executor, self._cache, self._progress = executor_for(parallel), cache, progress
        self._group, self._has_worked = _width(parallel) * likelihood._batch, False
        self._failure: tuple[Theta, Keys] | None = None

    def __call__(self, theta: Theta, keys: Keys) -> Floats:
        """The log-likelihoods, with NaN for a failure."""
        count = len(keys)
        theta = {name: np.full(count, value) for name, value in self._fixed.items()} | dict(theta)
        results, names = np.full(count, np.nan), []
        if self._cache is not None:
            names = _names(theta, keys)
            results = np.array([self._cache.get(name) for name in names], float)
        waiting, failed = np.flatnonzero(np.isnan(results)), 0
        self._has_worked |= len(waiting) < count
        while len(waiting):
            rows, waiting = waiting[: self._group], waiting[self._group :]
            began = time.monotonic()
            results[rows] = self._run(_take(theta, rows), keys[rows])
            if time.monotonic() - began < GROUP_SECONDS / 2 and len(waiting):
                self._group *= 2
            sound = rows[~np.isnan(results[rows])]
            if self._cache is not None:  # a failure is tried again, since its cause may be fixed
                self._cache.update({names[row]: float(results[row]) for row in sound})
            if len(sound) < len(rows) and self._failure is None:
                first = rows[np.isnan(results[rows])][:1]
                self._failure = _take(theta, first), keys[first]
            self._has_worked |= len(sound) > 0
            failed += len(rows) - len(sound)
            if not self._has_worked and (failed >= PATIENCE or not len(waiting)):
                error = self._first_error()
                raise ModelError(
                    f"All {failed:,} samples that were tried failed. {_described(error)}"
                ) from error
            if self._progress:
                self._progress(count - len(waiting), count)
        return results

    def first_failure(self) -> str:
        """A sentence on why the first sample that failed did."""
        return _described(self._first_error())

    def _first_error(self) -> Exception | None:
        try:
            if self._failure:
                self._likelihood._explain(*self._failure)
        except Exception as error:
            return error
        return None

    def _run(self, theta: Theta, keys: Keys) -> Floats:
        size = self._likelihood._batch
        blocks = [slice(start, start + size) for start in range(0, len(keys), size)]
        tasks = [partial(self._likelihood, _take(theta, block), keys[block]) for block in blocks]
        # A simulator's cost is unknown, so a cluster that was asked for is always used.
        results: Floats = np.concatenate(self._executor.map(operator.call, tasks, sys.maxsize))
        return np.where(np.isposinf(results), np.nan, results)


def _take(theta: Theta, rows: slice | Integers) -> Theta:
    return {name: values[rows] for name, values in theta.items()}


def _described(error: Exception | None) -> str:
    if error is None:
        return "The first gave NaN, or worked when it was tried again."
    return f"The first gave {type(error).__name__}: {str(error).rstrip('.')}."


def _width(parallel: Parallel) -> int:
    """How many tasks can run at once."""
    if isinstance(parallel, bool):
        return usable_cores() if parallel else 1
    return max(sum(parallel.nthreads().values()), 1)


def _names(theta: Theta, keys: Keys) -> list[int]:
    order = sorted(theta)
    heading, table = repr(order).encode(), np.column_stack([theta[name] for name in order])
    return [
        int.from_bytes(hashlib.sha256(heading + key.tobytes() + row.tobytes()).digest()[:12])
        for key, row in zip(keys, table, strict=True)
    ]
