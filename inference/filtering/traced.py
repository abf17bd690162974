"""Run a block through a series by its model's traced programs, without Python between the steps."""

import functools
from collections.abc import Hashable
from itertools import groupby
from typing import Any, NamedTuple, cast

import numpy as np

from osmc.inference.arrays import Floats, Integers, aligned_empty
from osmc.inference.filtering.block import FilterBlock
from osmc.inference.filtering.programs import Program, StepKind, trace
from osmc.inference.kernels.interpreter import interpret
from osmc.inference.model.series import Series
from osmc.inference.model.tracing import Graph, Pure

CHUNK_PARTICLES = 512
"""Enough to hide the interpreter's overhead, and few enough for the CPU's nearest caches."""
THRESHOLD_POWER = 1 / 3
"""Resampling in order adds so little noise that it pays sooner: a threshold of 0.5 becomes 0.8."""


class RunLog(NamedTuple):
    """For each step and θ, the log-likelihood and the ESS; and the programs' outputs in turn."""

    increments: Floats
    ess: Floats
    outputs: Floats


def can_trace(block: FilterBlock, series: Series) -> bool:
    """A suppressed count is a sum over all that it may be, which is left to NumPy."""
    return all(type(part) is Pure for part in block.model.step_parts) and not series.below.any()


@functools.lru_cache(maxsize=256)
def _programs(*model: Hashable) -> dict[StepKind, list[Program]]:
    return {}


class TracedRun:
    """What a block's parameters and a series give each program to work with.

    Without `quasi`, the draws and the resampling are those of the model's own code, bit for bit.
    """

    quasi = True

    def __init__(self, block: FilterBlock, series: Series) -> None:
        block.read_covariates(series, 0)
        self._block, self._series = block, series
        self._values: dict[Graph, dict[int, Any]] = {}
        self._applies: dict[Program, list[bool]] = {}
        self._shared: dict[Program, tuple[Floats, Integers]] = {}
        given = tuple(
            (name, type(value) is np.ndarray) for name, value in vars(block.theta).items()
        )
        model = block.model
        names = tuple(model.states), model.signals, tuple(model.accumulator_signals.items())
        self._programs = _programs(model.step_parts, names, given)

    def run(self, log: RunLog, threshold: float | None, recorded: int = 0) -> None:
        """With no resampling threshold it simulates. The last `recorded` steps output their Rt."""
        block, series, slot = self._block, self._series, 0
        rows = zip(series.opens.tolist(), (~np.isnan(series.y)).tolist(), strict=True)
        unrecorded, width = len(series) - recorded, block.shape[1]
        programs = [
            self._program(
                StepKind(tuple(opens), tuple(seen), threshold is None, at >= unrecorded), at
            )
            for at, (opens, seen) in enumerate(rows)
        ]
        chunk = -(-CHUNK_PARTICLES // width)
        registers = aligned_empty((max(each.registers for each in programs), chunk, width))
        parents = np.empty(chunk, np.uint32), np.empty((chunk, width + 1), np.uint32)
        scratch = (
            registers.reshape(-1, width),
            *parents,
            np.empty_like(parents[1]),
            np.empty((1, width)),
            np.empty((chunk, 1)),
        )
        limit = block.ess_limit((threshold or 0.0) ** (THRESHOLD_POWER if self.quasi else 1))
        filters = block.arrays()
        for program, group in groupby(range(len(series)), programs.__getitem__):
            steps = list(group)
            span = steps[0], steps[-1] + 1, slot, limit, self.quasi
            memory = registers, *self._shared_values(program)
            interpret(program.code, span, memory, filters, tuple(log), scratch)
            slot += program.outputs * len(steps)
        block.read_covariates(series, -1)

    def _program(self, kind: StepKind, row: int) -> Program:
        known = self._programs.setdefault(kind, [])
        for program in known:
            if program not in self._applies:
                applies = np.ones(len(self._series), bool)
                for place, truth in program.graph.guards.items():
                    applies &= self._truths(program.graph, place) == truth
                self._applies[program] = applies.tolist()
            if self._applies[program][row]:
                return program

        def decide(graph: Graph, place: int) -> bool:
            return bool(np.broadcast_to(self._truths(graph, place), len(self._series))[row])

        known.append(program := trace(self._block.model, self._block.theta, kind, decide))
        return program

    def _truths(self, graph: Graph, place: int) -> Any:
        return np.ravel(self._value(graph, place)) != 0

    def _shared_values(self, program: Program) -> tuple[Floats, Integers]:
        if program not in self._shared:
            parts, start = [], 0
            layout: list[int] = []
            for place in program.shared:
                value = np.asarray(self._value(program.graph, place))
                steps, rows, _ = (1, 1, 1, *value.shape)[-3:]
                layout += start, rows * (steps > 1), rows > 1
                parts.append(value.ravel())
                start += value.size
            shared = np.concatenate(parts, dtype=float).reshape(-1, 1)
            self._shared[program] = shared, np.array(layout, np.intp).reshape(-1, 3)
        return self._shared[program]

    def _value(self, graph: Graph, place: int) -> Any:
        """A shared node's value for all steps and θs, in a shape that fits (steps, thetas, 1)."""
        values = self._values.setdefault(graph, {})
        if (value := values.get(place)) is None:
            function, arguments, _, label = graph.nodes[place]
            if function:
                value = cast(Any, function)(*[self._value(graph, each) for each in arguments])
            else:
                value = self._input(*cast(tuple[str, Any], label))
            values[place] = value
        return value

    def _input(self, kind: str, name: Any) -> Any:
        series = self._series
        if kind == "constant":
            return name
        if kind == "y":
            return series.y[:, name, None, None]
        if name in series.covariates:
            return series.covariates[name][:, None, None]
        return self._block.theta[name]
