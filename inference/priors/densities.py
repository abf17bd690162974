"""A prior at given draws: its density there, and their place in its unconstrained space."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from osmc.inference.arrays import Floats
from osmc.inference.priors.joint import Theta, joint_log_density
from osmc.inference.priors.transform import ParameterTransform, Prior, is_fixed

FIXED_TOLERANCE = 1e-6
"""Relative: a fixed value still matches after a round trip through single precision."""
EDGE_SCORE = 7.0
"""The normal score given to a draw that was rounded onto a bound of its prior."""


def is_discrete(entry: Any) -> bool:
    if not hasattr(entry, "logpmf"):
        return False
    # SciPy's newer distributions have both methods, whichever kind they are.
    return not hasattr(entry, "logpdf") or bool(entry.pmf(entry.median()) > 0)


def marginal_log_density(entry: Any, values: Floats) -> Floats:
    """Under one entry of a prior. A fixed number has the log-density 0 at itself."""
    if is_fixed(entry):
        return np.where(np.isclose(values, entry, FIXED_TOLERANCE, 0.0), 0.0, -np.inf)
    with np.errstate(all="ignore"):
        density = entry.logpmf(values) if is_discrete(entry) else entry.logpdf(values)
    # A density can be infinite on a bound, where a draw that lands would take all the weight.
    return np.where(np.isfinite(density), density, -np.inf)


def log_prior(prior: Prior, transform: ParameterTransform, theta: Theta) -> Floats:
    if isinstance(prior, Mapping):
        return np.sum([marginal_log_density(prior[name], v) for name, v in theta.items()], axis=0)  # type: ignore[no-any-return]
    return joint_log_density(prior, transform.fixed, theta)


def support(transform: ParameterTransform) -> tuple[Floats, Floats]:
    """The lower and the upper bound of each free parameter."""
    with np.errstate(all="ignore"):
        low, high = transform.values(np.outer([-np.inf, np.inf], np.ones(len(transform.names))))
    return np.where(low < -1e300, -np.inf, low), np.where(high > 1e300, np.inf, high)


def unconstrained(
    prior: Prior, transform: ParameterTransform, theta: Theta, rng: np.random.Generator
) -> Floats:
    """The inverse of `transform.values`, with a column for each name in `theta`, in its order."""
    if isinstance(prior, Mapping):
        return np.column_stack([_normal_scores(prior[n], v, rng) for n, v in theta.items()])
    # A joint prior's map rises along each axis, so bisection inverts it whatever its form.
    wanted = np.column_stack([theta[name] for name in transform.names])
    low, high = np.full_like(wanted, -40.0), np.full_like(wanted, 40.0)
    for _ in range(64):
        middle = (low + high) / 2
        under = transform.values(np.sinh(middle)) < wanted
        low, high = np.where(under, middle, low), np.where(under, high, middle)
    z = np.sinh(high)
    bottom, top = support(transform)
    z = np.where(wanted <= bottom, -30.0, np.where(wanted >= top, 30.0, z))
    return z[:, [transform.names.index(name) for name in theta]]


def _normal_scores(entry: Any, values: Floats, rng: np.random.Generator) -> Floats:
    below = entry.cdf(values)
    above = entry.sf(values) if hasattr(entry, "sf") else entry.ccdf(values)
    if is_discrete(entry):  # each whole number stands for a stretch of scores
        part = entry.pmf(values) * rng.random(len(values))
        below, above = below - part, above + part
    scores: Floats = np.where(below < above, special.ndtri(below), -special.ndtri(above))
    return np.clip(np.nan_to_num(scores, posinf=EDGE_SCORE, neginf=-EDGE_SCORE), -36.0, 36.0)
