"""Weighing and systematic resampling, for each row of a block."""

import math

import numpy as np

from osmc.inference.arrays import Floats, Indices, Keys
from osmc.inference.kernels.bits import next_seed, uniforms
from osmc.inference.kernels.compiling import kernel
from osmc.inference.kernels.elementary import exp, total
from osmc.inference.kernels.lanes import WIDTH, first, lane, load, splat, store, where


@kernel
def weigh(log_density: Floats, weights: Floats, log_likelihood: Floats, ess: Floats) -> None:
    """Update normalised weights in place, and add to each row's log-likelihood.

    A row whose weights all vanish gets −∞, and one with a NaN or +∞ gets NaN. Both keep equal
    weights, so that they can go on being stepped with the rest.
    """
    width = weights.shape[1]
    for row in range(len(weights)):
        tops = splat(-np.inf)
        for start in range(0, width, WIDTH):
            density = load(log_density, row, start)
            tops = where((density > tops) & (load(weights, row, start) > 0.0), density, tops)
        top = -np.inf
        for index in range(WIDTH):
            top = max(top, lane(tops, index))
        shift = top if top > -np.inf else 0.0
        sums = squares = splat(0.0)
        for start in range(0, width, WIDTH):
            relative = load(log_density, row, start) - shift
            weight = load(weights, row, start) * exp(where(relative > 0.0, 0.0, relative))
            store(weights, row, start, weight)
            if start + WIDTH > width:
                weight = where(first(width - start), weight, 0.0)
            sums, squares = sums + weight, squares + weight * weight
        mass = total(sums)
        if mass > 1e-300:
            log_likelihood[row] += top + math.log(mass)
            ess[row] = mass * mass / total(squares) if mass > 1e-150 else 1.0
            for start in range(0, width, WIDTH):
                store(weights, row, start, load(weights, row, start) * (1 / mass))
        else:
            log_likelihood[row] += -np.inf if mass >= 0 else np.nan
            ess[row] = 0.0
            for index in range(width):
                weights[row, index] = 1 / width


@kernel
def choose_parents(keys: Keys, weights: Floats, rows: Indices, parents: Indices) -> None:
    """Resample the given rows: fill a row of `parents` for each, and level its weights."""
    width = weights.shape[1]
    for slot, row in enumerate(rows):
        keys[row], seed = next_seed(keys[row])
        reach, parent = lane(uniforms(seed, 0), 0), parents[slot]
        parent[:] = 0
        # Mark where each particle's offspring start; a running maximum fills the gaps.
        for index in range(width - 1):
            reach += weights[row, index] * width
            parent[min(np.uint64(reach), np.uint64(width))] = index + 1
        last = parent[0]
        for index in range(width):
            last = parent[index] = max(last, parent[index])
            weights[row, index] = 1 / width


@kernel
def inherit(values: Floats, rows: Indices, parents: Indices, scratch: Floats) -> None:
    """In the given rows, give each particle its parent's value."""
    width = values.shape[1]
    for slot, row in enumerate(rows):
        for index in range(width):
            scratch[index] = values[row, index]
        for index in range(width):
            values[row, index] = scratch[parents[slot, index]]
