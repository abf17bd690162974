"""Run a traced step over many dates, a few rows at a time, so that they stay in the CPU's cache.

One compiled interpreter serves every model, so a model costs no compilation. An instruction is an
`Op`, a target register and three operands. An operand is a register, or else ~i for the i-th value
that was worked out beforehand because it is the same for all of a row's particles.
"""

from enum import IntEnum
from typing import Any

import numpy as np

from osmc.inference.arrays import Floats, Integers
from osmc.inference.kernels import bits, counts, gamma, pointwise, quasi, weights
from osmc.inference.kernels.blocks import load, store
from osmc.inference.kernels.compiling import inline, kernel
from osmc.inference.kernels.lanes import WIDTH, Lanes, negate, sqrt, where

Op = IntEnum(
    "Op",
    "COPY ADD SUBTRACT MULTIPLY DIVIDE MAXIMUM MINIMUM GREATER SQRT WHERE EXP EXPM1 LOG "
    "LOGADDEXP NORMAL_LOGPDF NEGBIN_LOGPDF NORMAL BINOMIAL POISSON GAMMA OUTPUT WEIGH RESAMPLE",
)
"""Those up to LOG may overwrite an operand, and those from NORMAL on have effects."""


@inline
def _arithmetic(op: int, a: Lanes, b: Lanes) -> Lanes:
    if op == Op.MULTIPLY:
        return a * b
    if op == Op.ADD:
        return a + b
    if op == Op.SUBTRACT:
        return a - b
    if op == Op.DIVIDE:
        return a / b
    if op == Op.MAXIMUM:  # as in NumPy, a NaN on either side is the result
        return where((a > b) | negate(a == a), a, b)
    if op == Op.MINIMUM:
        return where((a < b) | negate(a == a), a, b)
    if op == Op.GREATER:
        return where(a > b, 1.0, 0.0)
    return sqrt(a) if op == Op.SQRT else a


@inline
def _each(op: int, a: Floats, b: Floats, out: Floats) -> None:
    for row in range(len(out)):
        for at in range(0, out.shape[1], WIDTH):
            store(out, row, at, _arithmetic(op, load(a, row, at), load(b, row, at)))


@kernel
def _evaluate(op: int, operands: tuple[Floats, ...], column: Floats, out: Floats) -> None:
    a, b, c = operands
    # With the operation known, the commonest get loops without a branch.
    if op == Op.MULTIPLY:
        _each(Op.MULTIPLY, a, b, out)
    elif op == Op.ADD:
        _each(Op.ADD, a, b, out)
    elif op == Op.SUBTRACT:
        _each(Op.SUBTRACT, a, b, out)
    elif op < Op.WHERE:
        _each(op, a, b, out)
    elif op == Op.WHERE:
        for row in range(len(out)):
            for at in range(0, out.shape[1], WIDTH):
                no = load(a, row, at) == 0.0
                store(out, row, at, where(no, load(c, row, at), load(b, row, at)))
    elif op == Op.EXP:
        pointwise.fill_exp(a, out)
    elif op == Op.EXPM1:
        pointwise.fill_expm1(a, out)
    elif op == Op.LOG:
        pointwise.fill_log(a, out)
    elif op == Op.LOGADDEXP:
        pointwise.fill_logaddexp(a, b, out)
    elif op == Op.NORMAL_LOGPDF:
        pointwise.fill_normal_logpdf(a, b, c, out)
    else:
        pointwise.fill_negbin_logpdf(a, b, c, column, out)


@kernel
def interpret(code: Integers, span: Any, memory: Any, filters: Any, log: Any, scratch: Any) -> None:
    """Run steps `first` to `stop` on the filters in place. OUTPUTs go from `first_slot` on."""
    first, stop, first_slot, limit, is_quasi = span
    x, row_weights, ess, keys, resampling_keys = filters
    increments, ess_history, outputs = log
    stacked, rows, parents, order, spare, column = scratch
    registers, shared, layout = memory
    states, chunk = len(x), registers.shape[1]

    def read(operand: int, step: int, low: int, high: int) -> Any:
        if operand >= 0:
            return registers[operand, : high - low]
        # `layout` has each shared value's start, and its strides by step and by row.
        start, by_row = layout[~operand, 0] + step * layout[~operand, 1], layout[~operand, 2]
        return shared[start + by_row * low : start + by_row * (high - 1) + 1]

    for low in range(0, len(keys), chunk):
        high, slot = min(low + chunk, len(keys)), first_slot
        own_keys, own_weights, own_ess = keys[low:high], row_weights[low:high], ess[low:high]
        for state in range(states):
            _copy(x[state, low:high], registers[state, : high - low])
        for step in range(first, stop):
            for line in range(len(code)):
                op, out = code[line, 0], registers[code[line, 1], : high - low]
                a = read(code[line, 2], step, low, high)
                b = read(code[line, 3], step, low, high)
                if op < Op.NORMAL:
                    c = read(code[line, 4], step, low, high)
                    _evaluate(op, (a, b, c), column[: high - low], out)
                elif op == Op.NORMAL and is_quasi:
                    quasi.fill_spread_normal(own_keys, code[line, 4], a, b, out)
                elif op < Op.GAMMA and is_quasi:
                    quasi.fill_spread_counts(own_keys, code[line, 4], a, b, op == Op.POISSON, out)
                elif op == Op.NORMAL:
                    bits.fill_normal(own_keys, a, b, out)
                elif op == Op.GAMMA:
                    gamma.fill_gamma(own_keys, a, b, out)
                elif op < Op.GAMMA:
                    counts.fill_counts(own_keys, a, b, op == Op.POISSON, out)
                elif op == Op.OUTPUT:
                    _copy(a, outputs[slot, low:high])
                    slot += 1
                elif op == Op.WEIGH:
                    weights.weigh(a, own_weights, increments[step, low:high], own_ess)
                else:
                    for row in range(low, high):
                        ess_history[step, row] = ess[row]
                    own = resampling_keys[low:high]
                    if is_quasi:
                        quasi.sort_weights(a, own_weights, own_ess, limit, order, spare)
                    count = weights.choose_parents(own, own_weights, own_ess, limit, rows, parents)
                    for place in range(count if is_quasi else 0):
                        for index in range(out.shape[1]):
                            parents[place, index] = order[rows[place], parents[place, index]]
                    weights.inherit(stacked[: states * chunk], chunk, rows[:count], parents, spare)
                    if code[line, 1]:  # a register for each particle's parent
                        _note_parents(rows[:count], parents, out)
        for state in range(states):
            _copy(registers[state, : high - low], x[state, low:high])


@inline
def _copy(source: Floats, target: Floats) -> None:
    _each(Op.COPY, source, source, target)


@inline
def _note_parents(rows: Any, parents: Any, out: Floats) -> None:
    for row in range(len(out)):
        for index in range(out.shape[1]):
            out[row, index] = np.float64(index)
    for place in range(len(rows)):
        for index in range(out.shape[1]):
            out[rows[place], index] = parents[place, index]
