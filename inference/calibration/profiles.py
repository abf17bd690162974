"""Profile likelihoods, with intervals that allow for Monte Carlo error (Ionides et al. 2017).

The noisy profile is smoothed by local quadratics. The noise leaves the smooth's summit uncertain,
and that variance is added to the statistical one by raising the usual χ² cutoff.
"""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from osmc.inference.arrays import Floats
from osmc.inference.calibration.ranges import Axis, Box, Ranges, make_box
from osmc.inference.calibration.search import Search, SearchOptions
from osmc.inference.model import Model
from osmc.inference.population import require, require_count
from osmc.inference.rng import derive, root_key
from osmc.inference.series import Covariates, Observations, make_series

LEAST_POINTS = 7
GRID_POINTS = 1001
DEPTH = 6.0
"""Chosen values reach about this many log units under the summit: some 3.5 standard errors."""
MOST_SCOUTINGS = 3


@dataclass(frozen=True)
class Profile:
    """A noisy profile, its smooth, and the confidence interval.

    Attributes:
        values: Of the parameter, and `log_likelihoods` at them.
        grid: Finer values, and `smooth` at them.
        estimate: Where the smooth is highest.
        cutoff: How far under its summit the smooth is at the interval's ends. Without Monte Carlo
            error it is 1.921 at the level 0.95.
        interval: An end is infinite where the profiled values stop before the cutoff is reached.
        statistical_se: Of the estimate, from the profile's curvature.
        monte_carlo_se: Of the estimate, from the profile's noise.
        estimates: The other free parameters at each value, if `profile_likelihood` made it.
        warnings: Reasons to doubt the interval.
    """

    values: Floats
    log_likelihoods: Floats
    grid: Floats
    smooth: Floats
    level: float
    estimate: float
    cutoff: float
    interval: tuple[float, float]
    statistical_se: float
    monte_carlo_se: float
    estimates: dict[str, Floats]
    warnings: list[str]

    def __repr__(self) -> str:
        interval = f"({self.interval[0]:.4g}, {self.interval[1]:.4g})"
        return f"Profile(estimate={self.estimate:.4g}, {interval=!s}, cutoff={self.cutoff:.3f})"


def mcap(
    values: ArrayLike, log_likelihoods: ArrayLike, *, level: float = 0.95, span: float = 0.75
) -> Profile:
    """The Monte Carlo adjusted profile of log-likelihoods found at values of one parameter.

    Args:
        span: The share of the points to which each local quadratic is fitted.
    """
    _check(level, span)
    return _announced(_adjusted(values, log_likelihoods, level, span))


def _announced(profile: Profile) -> Profile:
    for doubt in profile.warnings:
        warnings.warn(doubt, stacklevel=3)
    return profile


def _adjusted(values: ArrayLike, log_likelihoods: ArrayLike, level: float, span: float) -> Profile:
    given, heights = np.array(values, float), np.array(log_likelihoods, float)
    if given.ndim != 1 or given.shape != heights.shape or not np.isfinite(given).all():
        raise ValueError(
            "values must be finite, with a log-likelihood for each. Their shapes are "
            f"{given.shape} and {heights.shape}."
        )
    usable = np.isfinite(heights)
    x, y = given[usable], heights[usable]
    if (distinct := len(np.unique(x))) < LEAST_POINTS:
        raise ValueError(
            f"The log-likelihood is finite at {distinct} values. A profile needs {LEAST_POINTS}."
        )
    grid = np.linspace(x.min(), x.max(), GRID_POINTS)
    smooth = np.array([_quadratic(x, y, at, span)[0][0] for at in grid])
    top = int(smooth.argmax())
    (_, slope, bend), covariance = _quadratic(x, y, grid[top], span)
    doubts = []
    if not usable.all():
        doubts.append(f"{(~usable).sum()} of the log-likelihoods are not finite, and are left out.")
    statistical, monte_carlo, cutoff = math.inf, math.inf, float(stats.chi2.ppf(level, 1)) / 2
    if bend < 0:
        gradient = np.array([0.0, -1.0, slope / bend]) / (2 * bend)  # of the summit's place
        statistical = math.sqrt(-0.5 / bend)
        monte_carlo = math.sqrt(max(np.einsum("i,ij,j", gradient, covariance, gradient), 0.0))
        cutoff *= 1 + (monte_carlo / statistical) ** 2
    else:
        doubts.append("The profile has no summit, so the cutoff is not adjusted for its noise.")
    interval = _crossings(grid, smooth - (smooth[top] - cutoff))
    doubts += _doubts(x, interval, monte_carlo > statistical)
    summit = level, float(grid[top]), cutoff, interval, statistical, monte_carlo
    return Profile(given, heights, grid, smooth, *summit, {}, doubts)


def _check(level: float, span: float) -> None:
    require(0 < level < 1, "level", level, "between 0 and 1")
    require(0 < span <= 1, "span", span, "above 0 and at most 1")


def _quadratic(x: Floats, y: Floats, at: float, span: float) -> tuple[Floats, Floats]:
    """The height, slope and half the curvature at a point, and their covariance."""
    distances = np.abs(x - at)
    # The farthest point gets no weight, and four must keep some for the noise to be measurable.
    fifth = np.sort(np.abs(np.unique(x) - at))[4]
    reach = max(np.sort(distances)[max(int(span * len(x)) - 1, 0)], 1.05 * fifth)
    near = distances < reach
    roots = (1 - (distances[near] / reach) ** 3) ** 1.5
    design = np.vander((x[near] - at) / reach, 3, increasing=True) * roots[:, None]
    inverse, heights = np.linalg.pinv(design), (y[near] - y.max()) * roots
    coefficients, units = (inverse * heights).sum(axis=1), reach ** np.arange(3.0)
    noise = np.square(heights - (design * coefficients).sum(axis=1)).sum() / (near.sum() - 3)
    covariance = noise * np.einsum("in,jn->ij", inverse, inverse) / np.outer(units, units)
    return coefficients / units + np.array([y.max(), 0.0, 0.0]), covariance


def _crossings(grid: Floats, excess: Floats) -> tuple[float, float]:
    first, last = np.flatnonzero(excess >= 0)[[0, -1]]

    def between(outside: int, inside: int) -> float:
        return float(np.interp(0.0, excess[[outside, inside]], grid[[outside, inside]]))

    low = between(first - 1, first) if first else -math.inf
    return low, between(last + 1, last) if last + 1 < len(grid) else math.inf


def _doubts(x: Floats, interval: tuple[float, float], is_noisy: bool) -> list[str]:
    doubts = [
        f"The interval is open {side} {end:.4g}, where the profile stops. Profile further, or "
        "accept that the data set no bound on that side."
        for side, end, bound in (("below", x.min(), interval[0]), ("above", x.max(), interval[1]))
        if math.isinf(bound)
    ]
    if (inside := len(np.unique(x[(interval[0] <= x) & (x <= interval[1])]))) < 3:
        doubts.append(f"Only {inside} of the values lie in the interval. Profile closer to it.")
    if is_noisy:
        doubts.append("Monte Carlo error outweighs the data's. Use more particles or more values.")
    return doubts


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
    whole, space = make_box(model, ranges, data[0])
    if values is None or parameter not in whole.fixed:
        whole.check_free(parameter, "The profile")
    box = Box({name: axis for name, axis in whole.axes.items() if name != parameter}, whole.fixed)
    search = _without(search, parameter)

    def climb(at: Floats, starts: int, key: int) -> tuple[Floats, dict[str, Floats]]:
        points = search.first_points(box, space, len(at) * starts, key)
        found = search.run(model, box, {parameter: np.repeat(at, starts)}, points, data, key)
        best = found.log_likelihoods.reshape(-1, starts).argmax(axis=1)
        best += starts * np.arange(len(at))
        return found.log_likelihoods[best], {n: t[best, -1] for n, t in found.traces.items()}

    if values is None:
        axis = whole.axes[parameter]
        coarse = np.unique(axis.values(np.clip(np.linspace(-3.3, 3.3, 11), *axis.ends)))
        for scouting in range(MOST_SCOUTINGS):
            low, high, near = _high_ground(coarse, climb(coarse, 1, derive(key, scouting))[0])
            if near >= 4:
                break
            coarse = _evenly(axis, low, high, 11)
        values = _evenly(axis, low, high, n_values)
    at = np.array(values, float)
    enough = at.ndim == 1 and np.isfinite(at).all() and len(np.unique(at)) >= LEAST_POINTS
    require(bool(enough), "values", values, f"at least {LEAST_POINTS} different numbers")
    heights, estimates = climb(at, n_starts if box.axes else 1, key)
    return _announced(replace(_adjusted(at, heights, level, span), estimates=estimates))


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
    if axis.is_whole:  # a narrow summit still needs enough whole numbers around it
        lack = max(LEAST_POINTS - 1 - (high - low), 0)
        low, high = max(low - lack, np.ceil(axis.low)), min(high + lack, np.floor(axis.high))
        return np.unique(np.rint(np.linspace(low, high, count)))
    return np.linspace(low, high, count)


def _high_ground(values: Floats, heights: Floats) -> tuple[float, float, int]:
    """Where a coarse profile is within `DEPTH` of its top, and how many of its points are."""
    near = np.flatnonzero(heights >= heights.max() - DEPTH)
    depths = np.sqrt(np.nan_to_num(heights.max() - heights, nan=0.0))

    def edge(inside: int, outside: int) -> float:
        if not 0 <= outside < len(values):
            return float(values[inside])
        if len(near) < 4:  # the summit may be anywhere between two points
            return float(values[outside])
        pair = [inside, outside]  # the root of a quadratic's depth is a straight line
        return float(np.interp(math.sqrt(DEPTH), depths[pair], values[pair]))

    return edge(near[0], near[0] - 1), edge(near[-1], near[-1] + 1), len(near)
