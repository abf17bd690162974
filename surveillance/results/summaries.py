"""Draws as the few numbers that events carry."""

from collections.abc import Mapping, Sequence

import numpy as np

from osmc.inference.arrays import Floats
from osmc.schemas.results import Summary

_LEVELS = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
DIGITS = 6


def rounded(values: Floats) -> Floats:
    """To `DIGITS` significant digits, which is beyond Monte Carlo error and halves an event."""
    with np.errstate(all="ignore"):
        places = np.clip(DIGITS - 1 - np.floor(np.log10(np.abs(values))), 0, 22)
        scale = 10.0**places
        return np.rint(values * scale) / scale  # type: ignore[no-any-return]


def quantiles(draws: Floats, levels: Sequence[float] | Floats) -> Floats:
    """(rows, levels), from equally weighted draws along the last axis."""
    places = (np.asarray(levels) * draws.shape[1]).astype(np.intp)
    return np.sort(draws, axis=1)[:, places]


def summarise(rows: Sequence[Floats] | Floats) -> list[Summary | None]:
    """For each row of equally weighted draws, its summary, or None if that is not finite."""
    if not len(rows):
        return []
    draws = np.asarray(rows)
    with np.errstate(all="ignore"):
        means = draws.mean(axis=1, dtype=float)
        offsets = draws - means[:, None]
        spreads = np.sqrt(np.einsum("ij,ij->i", offsets, offsets) / draws.shape[1])
    return _summaries(means, spreads, quantiles(draws, _LEVELS))


def summarise_weighted(samples: Mapping[str, Floats], weights: Floats) -> dict[str, Summary]:
    if not samples:
        return {}
    draws = np.array(list(samples.values()))
    order = draws.argsort(axis=1, kind="stable")
    places = (weights[order].cumsum(axis=1)[:, None] < _LEVELS[:, None]).sum(axis=2)
    marks = np.take_along_axis(draws, np.take_along_axis(order, places, axis=1), axis=1)
    with np.errstate(all="ignore"):
        means = (draws * weights).sum(axis=1)
        spreads = np.sqrt((np.square(draws - means[:, None]) * weights).sum(axis=1))
    return {
        name: s for name, s in zip(samples, _summaries(means, spreads, marks), strict=True) if s
    }


def _summaries(means: Floats, spreads: Floats, marks: Floats) -> list[Summary | None]:
    table = rounded(np.column_stack([means, spreads, marks]))
    finite = np.isfinite(table.sum(axis=1)).tolist()
    return [Summary(*row) if ok else None for row, ok in zip(table.tolist(), finite, strict=True)]
