"""What the built-in models believe about each kind of count.

Each signal reads three covariates, named after it: `share` scales a count's mean, `doubt` adds to
its dispersion, and `outlier` is its log-density as a fault in reporting.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from osmc.inference.epidemics.reporting import Reports
from osmc.inference.epidemics.terms import Term, value_of
from osmc.inference.priors.distributions import logitnormal, lognormal

PARENT = "parent"
NEUTRAL = {"share": 1.0, "doubt": 0.0, "outlier": -math.inf}
PARAMETERS = ("ratio", "delay", "dispersion", "stay", "drift")
MOST_INFECTIONS = 1e12
"""In a step. With no population to bound it, unobserved growth would overflow."""
FIRST_GUESS = 0.1
"""Of a ratio that is learned. It is high, because counts bring it down faster than up."""
SMALL_POPULATION = 10_000
"""An outbreak in a school or on a ship is watched closely, so most cases may be counted."""


@dataclass(frozen=True)
class _Belief:
    ratio: float
    delay: float
    stages: int


BELIEFS = {
    "cases": _Belief(ratio=0.25, delay=3.0, stages=1),
    "admissions": _Belief(ratio=0.012, delay=6.0, stages=2),
    "occupancy": _Belief(ratio=0.012, delay=5.0, stages=1),
    "deaths": _Belief(ratio=0.004, delay=17.0, stages=2),
}
"""From the signal that says most about the present to the one that says least."""


def _belief(name: str, kind: str) -> _Belief:
    return BELIEFS.get(name, BELIEFS["occupancy" if kind == "occupancy" else "cases"])


def signal_priors(signals: Mapping[str, str], population: float | None) -> dict[str, Any]:
    """The first signal sets the scale of the infections, and the others' ratios drift from it."""
    priors: dict[str, Any] = {}
    is_small = population is not None and population < SMALL_POPULATION
    for place, (name, kind) in enumerate(signals.items()):
        belief, is_stock = _belief(name, kind), kind == "occupancy"
        ratio = logitnormal(belief.ratio, 0.8)
        if is_small and name not in ("admissions", "deaths"):
            ratio = logitnormal(0.5, 1.5)
        priors[f"{name}_ratio"] = FIRST_GUESS if place else ratio
        priors[f"{name}_delay"] = lognormal(belief.delay, 0.8 if is_small else 0.25)
        # Counts as exact as Poisson's would leave a bootstrap filter with too few particles.
        floor = 0.0002 if is_stock else 0.002
        priors[f"{name}_dispersion"] = lognormal(10 * floor, 1.2, low=floor)
        if is_stock:
            priors[f"{name}_stay"] = lognormal(8.0, 0.8 if is_small else 0.4, low=1.0)
        if place:
            priors[f"{name}_drift"] = lognormal(0.02, 0.5)
    return priors


def signal_covariates(signals: Mapping[str, str]) -> dict[str, float]:
    return {f"{name}_{part}": value for name in signals for part, value in NEUTRAL.items()}


def signal_reports(signals: Mapping[str, str], flow: str, bump: Term = 1.0) -> dict[str, Reports]:
    """Each signal as reports of one flow. `bump` scales the counts of them all."""

    def reports(name: str, kind: str, is_first: bool) -> Reports:
        share, doubt, dispersion = f"{name}_share", f"{name}_doubt", f"{name}_dispersion"
        return Reports(
            flow,
            ratio=f"{name}_ratio",
            dispersion=lambda x, theta: theta[dispersion] + theta[doubt],
            delay=f"{name}_delay",
            stages=_belief(name, kind).stages,
            stay=f"{name}_stay" if kind == "occupancy" else None,
            drift=None if is_first else f"{name}_drift",
            share=lambda x, theta: theta[share] * value_of(bump, x, theta),
            outlier=f"{name}_outlier",
        )

    return {
        name: reports(name, kind, not place) for place, (name, kind) in enumerate(signals.items())
    }
