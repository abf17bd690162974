"""Weighing, averaging and systematic resampling, for each row of a block."""

import math

import numpy as np

from osmc.inference.arrays import Floats, Indices, Keys
from osmc.inference.kernels.bits import next_seed, uniforms
from osmc.inference.kernels.blocks import SPAN, filled, load, number, store, take, word_buffer
from osmc.inference.kernels.compiling import inline, kernel
from osmc.inference.kernels.elementary import capped_exp
from osmc.inference.kernels.lanes import (
    WIDTH,
    Lanes,
    absolute,
    first,
    fma,
    lane,
    larger,
    largest,
    running_largest,
    running_total,
    splat,
    total,
    where,
    whole_part,
)


@inline
def _unpadded(x: Lanes, left: int) -> Lanes:
    return x if left >= WIDTH else where(first(left), x, 0.0)


@kernel
def weigh(log_density: Floats, weights: Floats, log_likelihood: Floats, ess: Floats) -> None:
    """Update normalised weights in place, and add to each row's log-likelihood.

    A row whose weights all vanish gets −∞, and one with a NaN or +∞ gets NaN. Both keep equal
    weights, so that they can go on being stepped with the rest.
    """
    width = weights.shape[1]
    # Each pass goes over all the rows, so that the CPU need not wait for one row's sum.
    for row in range(len(weights)):
        tops = splat(-np.inf)
        for start in range(0, width, WIDTH):
            density = where(load(weights, row, start) > 0.0, load(log_density, row, start), -np.inf)
            tops = where(density > tops, density, tops)
        top = largest(tops)
        ess[row] = top if top > -np.inf else 0.0
    for row in range(len(weights)):
        sums, top = splat(0.0), ess[row]
        for start in range(0, width, WIDTH):
            relative = load(log_density, row, start) - top
            weight = load(weights, row, start) * capped_exp(relative)
            store(weights, row, start, weight)
            sums = sums + _unpadded(weight, width - start)
        log_likelihood[row] += top
        ess[row] = total(sums)
    for row in range(len(weights)):
        squares, mass = splat(0.0), ess[row]
        if mass > 1e-300:
            for start in range(0, width, WIDTH):
                weight = _unpadded(load(weights, row, start), width - start) * (1 / mass)
                store(weights, row, start, weight)
                squares = fma(weight, weight, squares)
            ess[row] = 1 / total(squares)
            log_likelihood[row] += math.log(mass)
        else:
            _level(weights, row)
            ess[row] = 0.0
            log_likelihood[row] += -np.inf if mass >= 0 else np.nan


@inline
def _level(weights: Floats, row: int) -> None:
    for start in range(0, weights.shape[1], WIDTH):
        store(weights, row, start, splat(1 / weights.shape[1]))


@kernel
def average(values: Floats, weights: Floats, out: Floats) -> None:
    """Fill (states, rows) with the weighted means of `values`: one block of rows for each state."""
    for row in range(len(weights)):
        for state in range(len(out)):
            out[state, row] = _mean(values, state * len(weights) + row, weights, row)


@inline
def _mean(values: Floats, values_row: int, weights: Floats, row: int) -> float:
    sums, width = splat(0.0), weights.shape[1]
    for start in range(0, width, WIDTH):
        value = _unpadded(load(values, values_row, start), width - start)
        sums = fma(value, load(weights, row, start), sums)
    mean: float = total(sums)
    return mean


@kernel
def choose_parents(
    keys: Keys, weights: Floats, ess: Floats, limit: float, rows: Indices, parents: Indices
) -> int:
    """Resample the rows whose ESS is under the limit, and count them.

    Each takes the next place in `rows` and in `parents`, which needs one spare column.
    """
    count = find_parents(keys, weights, ess, limit, rows, parents)
    level(weights, ess, rows[:count])
    return count


@kernel
def level(weights: Floats, ess: Floats, rows: Indices) -> None:
    """Give these rows equal weights."""
    for row in rows:
        _level(weights, row)
        ess[row] = weights.shape[1]


@kernel
def find_parents(
    keys: Keys, weights: Floats, ess: Floats, limit: float, rows: Indices, parents: Indices
) -> int:
    """As `choose_parents`, but the weights and the ESS are left for `level`."""
    count, width = 0, weights.shape[1]
    for row in range(len(weights)):
        if ess[row] < limit:
            keys[row], seed = next_seed(keys[row])
            _mark_families(weights, row, lane(uniforms(seed, 0), 0), parents, count)
            rows[count] = row
            count += 1
    # In a pass of its own, since a CPU stalls on loading lanes that it has just stored one by one.
    for slot in range(count):
        latest = splat(np.uint32(0))
        for start in range(0, width, WIDTH):
            marks = running_largest(load(parents, slot, start))
            store(parents, slot, start, larger(marks, latest))
            latest = larger(latest, splat(lane(marks, WIDTH - 1)))
    return count


@inline
def _mark_families(weights: Floats, row: int, offset: float, parents: Indices, slot: int) -> None:
    """Put each particle's number where its offspring begin, and zeros between.

    A particle with no offspring is written over by the next.
    """
    width, marks = weights.shape[1], parents[slot]
    for start in range(0, width, WIDTH):
        store(parents, slot, start, splat(np.uint32(0)))
    # Adding this and taking it away rounds the shares so that every sum of them is exact. Sums
    # taken in different orders then agree, and a particle of no weight gets no offspring.
    coarse = 4.0 * width
    reach, places = offset + coarse - coarse, word_buffer()
    for at in range(0, width, SPAN):
        for i in range(filled(weights, at)):
            sums = running_total(fma(load(weights, row, at + i * WIDTH), width, coarse) - coarse)
            ends, reach = absolute(sums + reach), reach + lane(sums, WIDTH - 1)
            others = width - 1 - at - i * WIDTH
            if others < WIDTH:  # none follows the last particle
                ends = where(first(others), ends, width)
            places[i] = whole_part(where(ends < width, ends, width))  # in bounds for any weights
        for i in range(filled(weights, at)):
            number(marks, places, i, at + i * WIDTH + 1)


@inline
def _descend(before: Floats, parent: Indices, after: Floats) -> None:
    width = len(after)
    if width < WIDTH:
        for index in range(width):
            after[index] = before[parent[index]]
    else:
        for start in range(0, width, WIDTH):
            take(before, parent, min(start, width - WIDTH), after)


@kernel
def inherit(values: Floats, thetas: int, rows: Indices, parents: Indices, scratch: Floats) -> None:
    """In the given rows of each block of `thetas` rows, give each particle its parent's value."""
    width = values.shape[1]
    for slot in range(len(rows)):
        for row in range(rows[slot], len(values), thetas):
            for start in range(0, width, WIDTH):
                store(scratch, 0, start, load(values, row, start))
            _descend(scratch[0], parents[slot], values[row])


@kernel
def inherit_into(
    values: Floats, weights: Floats, rows: Indices, parents: Indices, out: Floats, means: Floats
) -> None:
    """`average` one block unless `means` is empty, and `inherit` in a copy of it, in one pass.

    `rows` must be in order.
    """
    slot = 0
    for row in range(len(out)):
        if len(means):
            means[row] = _mean(values, row, weights, row)
        if slot < len(rows) and rows[slot] == row:
            _descend(values[row], parents[slot], out[row])
            slot += 1
        else:
            for start in range(0, out.shape[1], WIDTH):
                store(out, row, start, load(values, row, start))
