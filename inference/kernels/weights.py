"""Weighing, averaging and systematic resampling, for each row of a block."""

import math

import numpy as np

from osmc.inference.arrays import Floats, Indices, Keys
from osmc.inference.kernels.bits import next_seed, uniforms
from osmc.inference.kernels.blocks import load, store
from osmc.inference.kernels.compiling import inline, kernel
from osmc.inference.kernels.elementary import exp
from osmc.inference.kernels.lanes import (
    WIDTH,
    Lanes,
    first,
    fma,
    lane,
    largest,
    splat,
    total,
    where,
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
            weight = load(weights, row, start) * exp(where(relative > 0.0, 0.0, relative))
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
    rows, width = weights.shape
    for row in range(rows):
        for state in range(len(out)):
            sums = splat(0.0)
            for start in range(0, width, WIDTH):
                value = _unpadded(load(values, state * rows + row, start), width - start)
                sums = fma(value, load(weights, row, start), sums)
            out[state, row] = total(sums)


@kernel
def choose_parents(
    keys: Keys, weights: Floats, ess: Floats, limit: float, rows: Indices, parents: Indices
) -> int:
    """Resample the rows whose ESS is under the limit, and count them.

    Each takes the next place in `rows` and in `parents`, which needs one spare column.
    """
    count, width = 0, weights.shape[1]
    for row in range(len(weights)):
        if not ess[row] < limit:
            continue
        keys[row], seed = next_seed(keys[row])
        shares, parent = weights[row], parents[count]
        for index in range(width):
            parent[index] = 0
        # Count the particles whose offspring end at each place; the running total is the parent.
        reach = lane(uniforms(seed, 0), 0)
        for index in range(width - 1):
            reach += shares[index] * width
            parent[min(np.uint64(np.int64(reach)), np.uint64(width))] += 1
        ended = np.uint64(0)
        for index in range(width):
            ended += parent[index]
            parent[index] = ended
        _level(weights, row)
        rows[count], ess[row] = row, width
        count += 1
    return count


@kernel
def inherit(values: Floats, thetas: int, rows: Indices, parents: Indices, scratch: Floats) -> None:
    """In the given rows of each block of `thetas` rows, give each particle its parent's value."""
    width, before = values.shape[1], scratch[0]
    for slot in range(len(rows)):
        parent = parents[slot]
        for row in range(rows[slot], len(values), thetas):
            for start in range(0, width, WIDTH):
                store(scratch, 0, start, load(values, row, start))
            after = values[row]
            for index in range(width):
                after[index] = before[parent[index]]
