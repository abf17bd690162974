"""One binomial quantile in double precision, for when the quick estimates are in doubt.

As there, a distribution is given by its mean and p ≤ ½, and p = 0 gives Poisson's.
"""

import math

import numpy as np

from osmc.inference.kernels.compiling import inline
from osmc.inference.kernels.lanes import lane, narrow, splat
from osmc.inference.kernels.quick_quantile import CENTRAL_SPREAD, expanded, normal_quantile

_SUMMED_VARIANCE = 60.0


@inline
def _summed(mean: float, p: float, u: float) -> float:
    """The quantile at u, from probabilities relative to the mode's, which need no log-gamma."""
    q, mode, tail = 1 - p, np.floor(mean + p), min(u, 1 - u)
    negligible = 1e-15 * tail
    low, low_term, mass = mode, 1.0, 1.0
    while low > 0 and low_term > negligible:
        low_term *= low * q / (mean - (low - 1) * p)
        low, mass = low - 1, mass + low_term
    high, high_term = mode, 1.0
    while mean - high * p > p / 2 and high_term > negligible:
        high_term *= (mean - high * p) / ((high + 1) * q)
        high, mass = high + 1, mass + high_term
    left = tail * mass  # walking in from the nearer end keeps the tail's precision
    if u < 0.5:
        while left > low_term:
            left -= low_term
            low_term *= (mean - low * p) / ((low + 1) * q)
            low += 1
        return float(low)
    while left >= high_term and high > 0:
        left -= high_term
        high_term *= high * q / (mean - (high - 1) * p)
        high -= 1
    return float(high)


@inline
def precise_normal_quantile(u: float) -> float:
    """Halley's method, which triples the correct digits at each step."""
    tail, spread = min(u, 1 - u), 4 * u * (1 - u)
    if spread > CENTRAL_SPREAD:
        w = float(lane(normal_quantile(narrow(splat(tail - 0.5)), narrow(splat(spread))), 0))
    else:
        w = -math.sqrt(-2 * math.log(tail) - math.log(-2 * math.tau * math.log(tail)))
    for _ in range(1 if spread > CENTRAL_SPREAD else 3):
        excess = 0.5 * math.erfc(-w / math.sqrt(2)) - tail
        step = excess * math.sqrt(math.tau) * math.exp(w * w / 2)
        w -= step / (1 + w * step / 2)
    return w if u < 0.5 else -w


@inline
def settled(mean: float, p: float, u: float) -> float:
    variance = mean * (1 - p)
    if variance > _SUMMED_VARIANCE:
        whole, w = np.floor(mean), precise_normal_quantile(u)
        sd = splat(math.sqrt(variance))
        k, certain = expanded(splat(mean - whole), sd, 1.0 / sd, splat(p), splat(w), 0.0)
        # Summing takes time in proportion to σ. Past this, the expansion is the more precise too.
        if lane(certain, 0) or variance > 1e8:
            return float(whole + lane(k, 0))
    return _summed(mean, p, u)
