"""Profile likelihoods: where to hold a parameter, and the searches over the others there."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from osmc.inference.arguments import require, require_count, warn_of
from osmc.inference.arrays import Floats
from osmc.inference.mle.mcap import LEAST_POINTS, Profile, adjusted_profile
from osmc.inference.mle.ranges import Axis, Ranges, make_space
from osmc.inference.mle.search import Search, SearchOptions
from osmc.inference.model.definition import Model
from osmc.inference.model.rng import derive, root_key
from osmc.inference.model.series import Covariates, Observations, make_series

DEPTH = 6.0
"""Chosen values reach about this many log units under the maximum: some 3.5 standard errors."""
MOST_COARSE_PROFILES = 3


def mcap(
    values: ArrayLike, log_likelihoods: ArrayLike, *, level: float = 0.95, span: float = 0.75
) -> Profile:
    """The Monte Carlo adjusted profile of log-likelihoods found at values of one parameter.

    Args:
        span: The share of the points to which each local quadratic is fitted.
    """
    _check(level, span)
    profile = adjusted_profile(values, log_likelihoods, level, span)
    warn_of(profile.warnings)
    return profile


def profile_likelihood(
    model: Model,
    ranges: Ranges | None,
    ys: Observations,
    parameter: str,
    values: ArrayLike | None = None,
    *,
    n_values: int = 20,
    n_starts: int = 2,
    level: float = 0.95,
    span: float = 0.75,
    covariates: Covariates | None = None,
    steps: ArrayLike = 1,
    seed: int | None = None,
    **options: Unpack[SearchOptions],
) -> Profile:
    """Hold a parameter at each value, maximise over the others, and apply `mcap`.

    It takes the arguments of `iterated_filter`, and all the searches run together.

    Args:
        values: By default, coarse profiles of the parameter's range find where the likelihood is
            high, and `n_values` are spread evenly there.
        n_starts: Searches at each value, of which the highest counts.
    """
    _check(level, span)
    require_count("n_starts", n_starts)
    require_count("n_values", n_values, LEAST_POINTS)
    search, key = Search(**options), root_key(seed)
    data = make_series(model, ys, covariates, steps)
    whole, transform = make_space(model, ranges, data[0])
    if values is None or parameter not in whole.fixed:
        whole.check_free(parameter, "The profile")
    others = {name: axis for name, axis in whole.axes.items() if name != parameter}
    space = replace(whole, axes=others)
    search = _without(search, parameter)

    def maximise(at: Floats, starts: int, key: int) -> tuple[Floats, dict[str, Floats]]:
        points = search.first_points(space, transform, len(at) * starts, key)
        found = search.run(model, space, {parameter: np.repeat(at, starts)}, points, data, key)
        best = found.log_likelihoods.reshape(-1, starts).argmax(axis=1)
        best += starts * np.arange(len(at))
        return found.log_likelihoods[best], {n: t[best, -1] for n, t in found.traces.items()}

    if values is None:
        axis = whole.axes[parameter]
        coarse = np.unique(axis.values(np.clip(np.linspace(-3.3, 3.3, 11), *axis.ends)))
        for attempt in range(MOST_COARSE_PROFILES):
            low, high, near = _bracket(coarse, maximise(coarse, 1, derive(key, attempt))[0])
            if near >= 4:
                break
            coarse = _evenly(axis, low, high, 11)
        values = _evenly(axis, low, high, n_values)
    at = np.array(values, float)
    enough = at.ndim == 1 and np.isfinite(at).all() and len(np.unique(at)) >= LEAST_POINTS
    require(bool(enough), "values", values, f"at least {LEAST_POINTS} different numbers")
    log_likelihoods, estimates = maximise(at, n_starts if space.axes else 1, key)
    profile = adjusted_profile(at, log_likelihoods, level, span)
    warn_of(profile.warnings)
    return replace(profile, other_estimates=estimates)


def _check(level: float, span: float) -> None:
    require(0 < level < 1, "level", level, "between 0 and 1")
    require(0 < span <= 1, "span", span, "above 0 and at most 1")


def _without(search: Search, parameter: str) -> Search:
    """The same settings, less what they say of the parameter that is now held."""
    sizes = search.perturbation
    if isinstance(sizes, Mapping):
        sizes = {name: size for name, size in sizes.items() if name != parameter}
    return replace(
        search,
        initial_values=[name for name in search.initial_values if name != parameter],
        start={name: at for name, at in (search.start or {}).items() if name != parameter},
        perturbation=sizes,
    )


def _evenly(axis: Axis, low: float, high: float, count: int) -> Floats:
    if axis.is_whole:  # a narrow maximum still needs enough whole numbers around it
        lack = max(LEAST_POINTS - 1 - (high - low), 0)
        low, high = max(low - lack, np.ceil(axis.low)), min(high + lack, np.floor(axis.high))
        return np.unique(np.rint(np.linspace(low, high, count)))
    return np.linspace(low, high, count)


def _bracket(values: Floats, log_likelihoods: Floats) -> tuple[float, float, int]:
    """Where a coarse profile is within `DEPTH` of its top, and how many of its points are."""
    near = np.flatnonzero(log_likelihoods >= log_likelihoods.max() - DEPTH)
    depths = np.sqrt(np.nan_to_num(log_likelihoods.max() - log_likelihoods, nan=0.0))

    def edge(inside: int, outside: int) -> float:
        if not 0 <= outside < len(values):
            return float(values[inside])
        if len(near) < 4:  # the maximum may be anywhere between two points
            return float(values[outside])
        pair = [inside, outside]  # the root of a quadratic's depth is a straight line
        return float(np.interp(math.sqrt(DEPTH), depths[pair], values[pair]))

    return edge(near[0], near[0] - 1), edge(near[-1], near[-1] + 1), len(near)
