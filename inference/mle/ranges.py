"""Where to look for each parameter, on a scale that has no bounds and is alike for all of them.

A parameter is stretched to the real line by a logit or a logarithm, and then standardised by the
width of its range or prior. One size of perturbation therefore suits every parameter.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from osmc.inference.arrays import Floats
from osmc.inference.model.definition import Model
from osmc.inference.model.functions import exp
from osmc.inference.model.namespaces import nearest_name
from osmc.inference.model.rng import generator
from osmc.inference.model.series import Series
from osmc.inference.priors.densities import is_discrete, support
from osmc.inference.priors.transform import ParameterTransform, Prior, columns, make_transform

Ranges = Mapping[str, Any] | Prior
"""For each name a pair (low, high), a distribution or a fixed number; or a joint prior."""

TAIL = 1e-4
"""A search leaves out this much at each end, since from further out it would never come back."""
_CLOSEST = 30.0
"""The logit or logarithm at which a parameter can still be told from its bound."""


@dataclass(frozen=True)
class Axis:
    """One free parameter. `ends` are the lowest and highest scores that a search may reach."""

    low: float
    high: float
    is_whole: bool = False
    centre: float = 0.0
    width: float = 1.0
    ends: tuple[float, float] = (-math.inf, math.inf)

    def scores(self, values: ArrayLike) -> Floats:
        stretched = np.asarray(values, float)
        if math.isfinite(self.low) or math.isfinite(self.high):
            above = stretched - self.low if math.isfinite(self.low) else 1.0
            under = self.high - stretched if math.isfinite(self.high) else 1.0
            stretched = np.log(np.maximum(above, 1e-300)) - np.log(np.maximum(under, 1e-300))
        scores: Floats = np.clip((stretched - self.centre) / self.width, *self.ends)
        return scores

    def values(self, scores: Floats) -> Floats:
        values = scores * self.width + self.centre
        if math.isfinite(self.low) and math.isfinite(self.high):
            values = self.low + (self.high - self.low) / (1 + exp(-values))
        elif math.isfinite(self.low):
            values = self.low + exp(values)
        elif math.isfinite(self.high):
            values = self.high - exp(-values)
        return np.rint(values) if self.is_whole else values


@dataclass(frozen=True)
class SearchSpace:
    """The free parameters' axes, and the values of the fixed ones."""

    axes: Mapping[str, Axis]
    fixed: Mapping[str, float]

    def values(self, z: Floats) -> dict[str, Floats]:
        """The free parameters, from scores whose first axis runs over them."""
        return {name: axis.values(z[i]) for i, (name, axis) in enumerate(self.axes.items())}

    def confine(self, z: Floats) -> None:
        for scores, axis in zip(z, self.axes.values(), strict=True):
            np.clip(scores, *axis.ends, out=scores)

    def draw(self, transform: ParameterTransform, count: int, rng: np.random.Generator) -> Floats:
        """Scores of shape (parameters, count), spread over the ranges."""
        drawn = columns(transform, transform.values(transform.sample(count, rng)))
        scores = [axis.scores(drawn[name]) for name, axis in self.axes.items()]
        return np.array(scores).reshape(len(self.axes), count)

    def check_free(self, name: str, option: str) -> None:
        if name in self.fixed:
            raise ValueError(f'{option} names "{name}", which is fixed. Give it a range.')
        if name not in self.axes:
            hint = nearest_name(name, self.axes)
            raise ValueError(f'{option} names "{name}", which is not a free parameter. {hint}')


def make_space(
    model: Model, ranges: Ranges | None, series: Series, is_search: bool = True
) -> tuple[SearchSpace, ParameterTransform]:
    """The search space, and the distribution from which to start in it."""
    given = model.prior if ranges is None else ranges
    if isinstance(given, Mapping):
        given = {name: _distribution(name, entry) for name, entry in given.items()}
    transform = make_transform(given)
    if clash := sorted({*transform.names, *transform.fixed} & series.covariates.keys()):
        raise ValueError(f'"{clash[0]}" is both a parameter and a covariate. Rename one.')
    levels = np.array([TAIL, special.ndtr(-1), special.ndtr(1), 1 - TAIL])
    if isinstance(given, Mapping):
        quantiles = transform.values(np.outer(special.ndtri(levels), np.ones(len(transform.names))))
    else:
        draws = transform.values(transform.sample(20_000, generator("box")))
        quantiles = np.quantile(draws, levels, axis=0)
    axes = {}
    for name, low, high, own in zip(transform.names, *support(transform), quantiles.T, strict=True):
        entry: Any = given[name] if isinstance(given, Mapping) else None
        if is_whole := is_discrete(entry):
            low, high = entry.support()  # SciPy's older quantiles begin one under the least value
        axes[name] = _axis(float(low), float(high), is_whole, own, is_search)
    return SearchSpace(axes, transform.fixed), transform


def _distribution(name: str, entry: Any) -> Any:
    if not isinstance(entry, tuple | list):
        return entry
    if len(entry) != 2 or not -math.inf < entry[0] < entry[1] < math.inf:
        raise ValueError(f'The range of "{name}" must be (low, high), both finite, not {entry}.')
    return stats.uniform(entry[0], entry[1] - entry[0])


def _axis(low: float, high: float, is_whole: bool, quantiles: Floats, is_search: bool) -> Axis:
    if is_whole:  # each whole number stands for the stretch that rounds to it
        low, high = low - 0.499, high + 0.499
        quantiles = quantiles + np.array([-0.4, -0.25, 0.25, 0.4])
    first, lower, upper, last = Axis(low, high).scores(quantiles)
    centre, width = (lower + upper) / 2, (upper - lower) / 2
    if not is_search:
        first = min(lower, 0.0) - _CLOSEST if math.isfinite(low) else -math.inf
        last = max(upper, 0.0) + _CLOSEST if math.isfinite(high) else math.inf
    ends = (first - centre) / width, (last - centre) / width
    return Axis(low, high, is_whole, centre, width, ends)
