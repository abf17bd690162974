"""The priors and the reporting process that the built-in models give each signal."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from osmc.inference.epidemics.reporting import Reports
from osmc.inference.model.namespaces import Parameters, Term, value_of
from osmc.inference.model.roles import CORRECTIONS, OLDER_NAMES, SCALE
from osmc.inference.model.signals import NOMINAL_COUNT, SignalSpec
from osmc.inference.priors.distributions import logitnormal, lognormal, normal

PARAMETERS = ("ratio", "delay", "dispersion", "stay", "drift", "floor", "link")
MOST_INFECTIONS = 1e12
"""In a step. With no population to bound it, unobserved growth would overflow."""
FIRST_GUESS = 0.1
"""Of a ratio that is learned. It is high, because counts bring it down faster than up."""
NOMINAL_RATIO = 0.01
"""Nominal counts for each infection, where no count tells how many are infected."""
SMALL_POPULATION = 10_000
"""An outbreak in a school or on a ship is watched closely, so most cases may be counted."""
Size = Literal["small", "large"] | None
"""All that a model's code and priors depend on. The population itself is a covariate."""


def size_of(population: float | None) -> Size:
    return None if population is None else "small" if population < SMALL_POPULATION else "large"


def signal_priors(signals: Sequence[SignalSpec], size: Size) -> dict[str, Any]:
    """The first signal sets the scale of the infections, and the others' ratios drift from it."""
    priors: dict[str, Any] = {}
    is_small = size == "small"
    for place, signal in enumerate(signals):
        if not signal.is_count:
            priors |= _uncounted_priors(signal, not place)
            continue
        name, is_stock, lag = signal.name, signal.is_stock, signal.lag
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


def _uncounted_priors(signal: SignalSpec, is_first: bool) -> dict[str, Any]:
    is_site = signal.kind == "concentration"
    priors = {
        "delay": lognormal(signal.lag.days, 0.25),
        "dispersion": lognormal(0.2 if is_site else 0.02, 1.2, low=0.001),
    }
    if signal.kind != "positivity":
        priors["floor"] = lognormal(0.003, 1.5) if is_site else lognormal(0.01, 2.5)
    if not is_first:
        # Cut to between 0 and 1, the link is most likely full, and may well be none.
        priors |= {"drift": lognormal(0.02, 0.5), "link": normal(1.5, 1.5)}
    ratio = {f"{signal.name}_ratio": NOMINAL_RATIO} if is_first else {}
    return ratio | {f"{signal.family}_{part}": prior for part, prior in priors.items()}


def signal_covariates(signals: Sequence[SignalSpec]) -> dict[str, float]:
    scales = {f"{s.name}_{SCALE}": math.nan for s in signals if not s.is_count}
    corrections = CORRECTIONS.items()
    return {f"{s.name}_{OLDER_NAMES[k]}": v for s in signals for k, v in corrections} | scales


def signal_reports(
    signals: Sequence[SignalSpec], flow: str, bump: Term = 1.0, step_days: int = 1
) -> dict[str, Reports]:
    """Each signal as reports of one flow. `bump` scales the counts of them all."""

    def reports(signal: SignalSpec, is_first: bool) -> Reports:
        name, family, dispersion = signal.name, signal.family, f"{signal.family}_dispersion"
        fraction, extra, outlier = (f"{name}_{OLDER_NAMES[each]}" for each in CORRECTIONS)
        # A holiday changes who seeks care, and not what they shed.
        factor = 1.0 if signal.kind == "concentration" else bump
        counts = Reports(
            flow,
            ratio=f"{name}_ratio",
            dispersion=lambda x, theta: theta[dispersion] + theta[extra],
            delay=f"{family}_delay",
            stages=signal.lag.stages,
            stay=f"{name}_stay" if signal.is_stock else None,
            drift=None if is_first else f"{family}_drift",
            share=lambda x, theta: theta[fraction] * value_of(factor, x, theta),
            outlier=outlier,
        )
        return counts if signal.is_count else _uncounted(counts, signal, is_first, step_days)

    return {signal.name: reports(signal, not place) for place, signal in enumerate(signals)}


def _uncounted(counts: Reports, signal: SignalSpec, is_first: bool, step_days: int) -> Reports:
    """Everything with a unit is relative to the signal's scale, so the unit changes nothing."""
    scale, family = f"{signal.name}_{SCALE}", signal.family
    nominal = NOMINAL_COUNT * (1 if signal.adds_up else step_days)

    def typical(theta: Parameters) -> Any:
        return signal.intensity(theta[scale])

    reports = replace(counts, kind=signal.kind, own_noise=signal.kind == "concentration")
    if signal.kind != "positivity":
        reports = replace(reports, floor=lambda x, theta: theta[f"{family}_floor"] * typical(theta))
    if is_first:
        # The ratio stays one of nominal counts, from which a model finds its first states.
        return replace(
            reports,
            share=lambda x, theta: value_of(counts.share, x, theta) * (typical(theta) / nominal),
        )
    return replace(
        reports,
        ratio=1.0,
        scale=scale,
        elasticity=lambda x, theta: np.clip(theta[f"{family}_link"], 0.0, 1.0),
    )
