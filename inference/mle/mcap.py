"""A profile's confidence interval, which allows for Monte Carlo error (Ionides et al. 2017).

The noisy profile is smoothed by local quadratics. The noise leaves the smooth's maximum uncertain,
and that variance is added to the statistical one by raising the usual χ² cutoff.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from osmc.inference.arrays import Floats

LEAST_POINTS = 7
GRID_POINTS = 1001


@dataclass(frozen=True)
class Profile:
    """A noisy profile, its smooth, and the confidence interval.

    Attributes:
        values: Of the parameter, and `log_likelihoods` at them.
        grid: Finer values, and `smooth` at them.
        estimate: Where the smooth is highest.
        cutoff: How far under its maximum the smooth is at the interval's ends. Without Monte Carlo
            error it is 1.921 at the level 0.95.
        interval: An end is infinite where the profiled values stop before the cutoff is reached.
        statistical_se: Of the estimate, from the profile's curvature.
        monte_carlo_se: Of the estimate, from the profile's noise.
        other_estimates: The other free parameters at each value, if `profile_likelihood` made it.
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
    other_estimates: dict[str, Floats]
    warnings: list[str]

    def __repr__(self) -> str:
        interval = f"({self.interval[0]:.4g}, {self.interval[1]:.4g})"
        return f"Profile(estimate={self.estimate:.4g}, {interval=!s}, cutoff={self.cutoff:.3f})"


def adjusted_profile(
    values: ArrayLike, log_likelihoods: ArrayLike, level: float, span: float
) -> Profile:
    given, logs = np.array(values, float), np.array(log_likelihoods, float)
    if given.ndim != 1 or given.shape != logs.shape or not np.isfinite(given).all():
        raise ValueError(
            "values must be finite, with a log-likelihood for each. Their shapes are "
            f"{given.shape} and {logs.shape}."
        )
    usable = np.isfinite(logs)
    x, y = given[usable], logs[usable]
    if (distinct := len(np.unique(x))) < LEAST_POINTS:
        raise ValueError(
            f"The log-likelihood is finite at {distinct} values. A profile needs {LEAST_POINTS}."
        )
    grid = np.linspace(x.min(), x.max(), GRID_POINTS)
    smooth = np.array([_quadratic(x, y, at, span)[0][0] for at in grid])
    top = int(smooth.argmax())
    (_, slope, bend), covariance = _quadratic(x, y, grid[top], span)
    caveats = []
    if lost := (~usable).sum():
        caveats.append(f"{lost} of the log-likelihoods are not finite, and are left out.")
    statistical, monte_carlo, cutoff = math.inf, math.inf, float(stats.chi2.ppf(level, 1)) / 2
    if bend < 0:
        gradient = np.array([0.0, -1.0, slope / bend]) / (2 * bend)  # of the argmax
        statistical = math.sqrt(-0.5 / bend)
        monte_carlo = math.sqrt(max(np.einsum("i,ij,j", gradient, covariance, gradient), 0.0))
        cutoff *= 1 + (monte_carlo / statistical) ** 2
    else:
        caveats.append("The profile has no summit, so the cutoff is not adjusted for its noise.")
    interval = _crossings(grid, smooth - (smooth[top] - cutoff))
    caveats += _caveats(x, interval, monte_carlo > statistical)
    return Profile(
        values=given,
        log_likelihoods=logs,
        grid=grid,
        smooth=smooth,
        level=level,
        estimate=float(grid[top]),
        cutoff=cutoff,
        interval=interval,
        statistical_se=statistical,
        monte_carlo_se=monte_carlo,
        other_estimates={},
        warnings=caveats,
    )


def _quadratic(x: Floats, y: Floats, at: float, span: float) -> tuple[Floats, Floats]:
    """The value, slope and half the curvature at a point, and their covariance."""
    distances = np.abs(x - at)
    # The farthest point gets no weight, and four must keep some for the noise to be measurable.
    fifth = np.sort(np.abs(np.unique(x) - at))[4]
    reach = max(np.sort(distances)[max(int(span * len(x)) - 1, 0)], 1.05 * fifth)
    near = distances < reach
    roots = (1 - (distances[near] / reach) ** 3) ** 1.5
    design = np.vander((x[near] - at) / reach, 3, increasing=True) * roots[:, None]
    inverse, response = np.linalg.pinv(design), (y[near] - y.max()) * roots
    coefficients, units = (inverse * response).sum(axis=1), reach ** np.arange(3.0)
    noise = np.square(response - (design * coefficients).sum(axis=1)).sum() / (near.sum() - 3)
    covariance = noise * np.einsum("in,jn->ij", inverse, inverse) / np.outer(units, units)
    return coefficients / units + np.array([y.max(), 0.0, 0.0]), covariance


def _crossings(grid: Floats, excess: Floats) -> tuple[float, float]:
    first, last = np.flatnonzero(excess >= 0)[[0, -1]]

    def between(outside: int, inside: int) -> float:
        return float(np.interp(0.0, excess[[outside, inside]], grid[[outside, inside]]))

    low = between(first - 1, first) if first else -math.inf
    return low, between(last + 1, last) if last + 1 < len(grid) else math.inf


def _caveats(x: Floats, interval: tuple[float, float], is_noisy: bool) -> list[str]:
    caveats = [
        f"The interval is open {side} {end:.4g}, where the profile stops. Profile further, or "
        "accept that the data set no bound on that side."
        for side, end, bound in (("below", x.min(), interval[0]), ("above", x.max(), interval[1]))
        if math.isinf(bound)
    ]
    if (inside := len(np.unique(x[(interval[0] <= x) & (x <= interval[1])]))) < 3:
        caveats.append(f"Only {inside} of the values lie in the interval. Profile closer to it.")
    if is_noisy:
        caveats.append("Monte Carlo error outweighs the data's. Use more particles or more values.")
    return caveats
