"""Draws as the few numbers that events carry."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from osmc.inference.arrays import Floats, Integers
from osmc.inference.kernels.compiling import inline, kernel, warms_up
from osmc.schemas.results import Summary

_LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
_SCALES = 10.0 ** np.arange(23)
DIGITS = 6


@inline
def _round(value: float) -> float:
    if not 0 < abs(value) < math.inf:
        return value
    scale = _SCALES[min(max(DIGITS - 1 - math.floor(math.log10(abs(value))), 0), 22)]
    return np.rint(value * scale) / scale  # type: ignore[no-any-return]


@kernel
def _round_all(values: Floats) -> None:
    for at in range(len(values)):
        values[at] = _round(values[at])


def rounded(values: Floats) -> Floats:
    """To `DIGITS` significant digits, which is beyond Monte Carlo error and halves an event."""
    _round_all((out := np.array(values, float, order="C")).reshape(-1))
    return out


def quantiles(draws: Floats, levels: Sequence[float] | Floats) -> Floats:
    """(rows, levels), from equally weighted draws along the last axis."""
    places = (np.asarray(levels) * draws.shape[1]).astype(np.intp)
    return np.sort(draws, axis=1)[:, places]


@kernel
def _describe(ordered: Floats, table: Floats) -> None:
    count = ordered.shape[1]
    for row in range(len(ordered)):
        # The median is within a standard deviation of the mean, so one pass loses no digits.
        median, total, squares = np.float64(ordered[row, count // 2]), 0.0, 0.0
        for value in ordered[row]:
            total, squares = total + (value - median), squares + (value - median) ** 2
        table[row, 0] = median + total / count
        table[row, 1] = math.sqrt(squares / count - (total / count) ** 2)
        for column, level in enumerate(_LEVELS):
            table[row, 2 + column] = ordered[row, int(level * count)]


def summarise(rows: Sequence[Floats] | Floats) -> list[Summary | None]:
    """For each row of equally weighted draws, its summary, or None if that is not finite."""
    if not len(rows):
        return []
    ordered, table = np.array(rows, order="C"), np.empty((len(rows), 2 + len(_LEVELS)))
    ordered.sort()
    _describe(ordered, table)
    return _summaries(table)


@kernel
def _describe_weighted(draws: Floats, order: Integers, weights: Floats, table: Floats) -> None:
    for row in range(len(draws)):
        mean = variance = reach = 0.0
        column = 0
        for at in order[row]:
            mean, reach = mean + weights[at] * draws[row, at], reach + weights[at]
            while column < len(_LEVELS) and reach >= _LEVELS[column]:
                table[row, 2 + column], column = draws[row, at], column + 1
        for at in range(len(weights)):
            variance += weights[at] * (draws[row, at] - mean) ** 2
        table[row, 0], table[row, 1] = mean, math.sqrt(variance)


def summarise_weighted(samples: Mapping[str, Floats], weights: Floats) -> dict[str, Summary]:
    if not samples:
        return {}
    draws, table = np.array([*samples.values()]), np.full((len(samples), 2 + len(_LEVELS)), np.nan)
    _describe_weighted(draws, draws.argsort(axis=1, kind="stable"), weights, table)
    return {name: s for name, s in zip(samples, _summaries(table), strict=True) if s}


def _summaries(table: Floats) -> list[Summary | None]:
    _round_all(table.reshape(-1))
    return [Summary(*row) if math.isfinite(sum(row)) else None for row in table.tolist()]


@warms_up
def _summarise_one() -> None:
    for kind in np.float32, np.float64:
        summarise(np.ones((1, 1), kind))
    summarise_weighted({"one": np.ones(1)}, np.ones(1))
