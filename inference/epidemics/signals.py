"""The priors and the reporting process that the built-in models give each signal."""

from collections.abc import Sequence
from typing import Any

from osmc.inference.epidemics.reporting import Reports
from osmc.inference.model.namespaces import Term, value_of
from osmc.inference.model.roles import CORRECTIONS, OLDER_NAMES
from osmc.inference.model.signals import SignalSpec
from osmc.inference.priors.distributions import logitnormal, lognormal

PARAMETERS = ("ratio", "delay", "dispersion", "stay", "drift")
MOST_INFECTIONS = 1e12
"""In a step. With no population to bound it, unobserved growth would overflow."""
FIRST_GUESS = 0.1
"""Of a ratio that is learned. It is high, because counts bring it down faster than up."""
SMALL_POPULATION = 10_000
"""An outbreak in a school or on a ship is watched closely, so most cases may be counted."""


def signal_priors(signals: Sequence[SignalSpec], population: float | None) -> dict[str, Any]:
    """The first signal sets the scale of the infections, and the others' ratios drift from it."""
    priors: dict[str, Any] = {}
    is_small = population is not None and population < SMALL_POPULATION
    for place, signal in enumerate(signals):
        (name, is_stock), lag = signal, signal.lag
        ratio = logitnormal(lag.ratio, 0.8)
        if is_small and name not in ("admissions", "deaths"):
            ratio = logitnormal(0.5, 1.5)
        priors[f"{name}_ratio"] = FIRST_GUESS if place else ratio
        priors[f"{name}_delay"] = lognormal(lag.days, 0.8 if is_small else 0.25)
        # Counts as exact as Poisson's would leave a bootstrap filter with too few particles.
        floor = 0.0002 if is_stock else 0.002
        priors[f"{name}_dispersion"] = lognormal(10 * floor, 1.2, low=floor)
        if is_stock:
            priors[f"{name}_stay"] = lognormal(8.0, 0.8 if is_small else 0.4, low=1.0)
        if place:
            priors[f"{name}_drift"] = lognormal(0.02, 0.5)
    return priors


def signal_covariates(signals: Sequence[SignalSpec]) -> dict[str, float]:
    return {f"{s.name}_{OLDER_NAMES[k]}": v for s in signals for k, v in CORRECTIONS.items()}


def signal_reports(
    signals: Sequence[SignalSpec], flow: str, bump: Term = 1.0
) -> dict[str, Reports]:
    """Each signal as reports of one flow. `bump` scales the counts of them all."""

    def reports(signal: SignalSpec, is_first: bool) -> Reports:
        name, dispersion = signal.name, f"{signal.name}_dispersion"
        fraction, extra, outlier = (f"{name}_{OLDER_NAMES[each]}" for each in CORRECTIONS)
        return Reports(
            flow,
            ratio=f"{name}_ratio",
            dispersion=lambda x, theta: theta[dispersion] + theta[extra],
            delay=f"{name}_delay",
            stages=signal.lag.stages,
            stay=f"{name}_stay" if signal.is_stock else None,
            drift=None if is_first else f"{name}_drift",
            share=lambda x, theta: theta[fraction] * value_of(bump, x, theta),
            outlier=outlier,
        )

    return {signal.name: reports(signal, not place) for place, signal in enumerate(signals)}
