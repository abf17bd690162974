"""A stream's newest posterior in plain words, which claim no more than its status allows."""

import math
from typing import Literal, get_args

from osmc.schemas.results import PosteriorEvent, SignalFit, Summary
from osmc.surveillance.report.results_view import StreamResults

Trend = Literal[
    "growing", "likely growing", "no clear trend", "cannot tell", "likely declining", "declining"
]
TRENDS: tuple[Trend, ...] = get_args(Trend)
"""In order of concern."""

_WHY_NOT = {
    "warming_up": "Too early to tell: the estimate still reflects the prior more than the counts.",
    "few_cases": "Too few cases, or counts too coarse, for the estimate to be trusted.",
    "no_data": "No usable count for this date: the estimate is only a projection.",
    "degenerate": "The model cannot follow the recent counts, so do not rely on its estimate.",
}
_YEAR = 365


def trend(event: PosteriorEvent) -> Trend:
    if event.status != "ok" or event.p_growing is None:
        return "cannot tell"
    shown = round(event.p_growing, 2)
    if shown >= 0.75:
        return "growing" if event.p_growing > 0.975 else "likely growing"
    if shown <= 0.25:
        return "declining" if event.p_growing < 0.025 else "likely declining"
    return "no clear trend"


def sentence(event: PosteriorEvent) -> str:
    """Such as "Growing, doubling in 9 to 21 days." Ranges are 95% intervals."""
    if "exceeds_population" in event.flags:
        return "The counts exceed the population, so do not rely on the estimate. Check both."
    if event.status == "warming_up" and "restarted" in event.flags:
        return "Too early to tell: the counts changed abruptly, and the model has started afresh."
    if event.status != "ok":
        return _WHY_NOT[event.status]
    caveat = " This rests on the population, most of which is taken to be immune."
    return _reading(event) + caveat * ("depleted" in event.flags)


def _reading(event: PosteriorEvent) -> str:
    found = trend(event)
    if found == "cannot tell":
        return "This model has no Rt, so it says nothing of growth."
    if found == "no clear trend":
        return "No clear trend: transmission could be growing or declining."
    pace = _pace(event.growth_rate, found.endswith("growing")) if event.growth_rate else ""
    return f"{found.capitalize()}{pace}."


def _pace(rate: Summary, growing: bool) -> str:
    verb = "doubling" if growing else "halving"
    rates = (rate.q975, rate.q50, rate.q025) if growing else (-rate.q025, -rate.q50, -rate.q975)
    fastest, middle, slowest = (math.log(2) / r if r > 0 else math.inf for r in rates)
    if middle > _YEAR:
        return ", but slowly"
    if slowest > _YEAR:
        return f", {verb} in about {_days(middle)}, though it may be level"
    if _days(fastest) == _days(slowest):
        return f", {verb} in about {_days(middle)}"
    return f", {verb} in {max(1, round(fastest))} to {_days(slowest)}"


def _days(days: float) -> str:
    return "1 day" if days < 1.5 else f"{round(days)} days"


def interval(summary: Summary | None) -> str:
    return "-" if summary is None else f"{summary.q50:.2f} ({summary.q025:.2f}-{summary.q975:.2f})"


def count(fit: SignalFit | None) -> str:
    if fit and fit.observed is not None:
        return f"{fit.observed:,.0f}" if fit.observed >= 100 else f"{fit.observed:.3g}"
    return f"<{fit.below}" if fit and fit.below else "-"


def chance(probability: float | None) -> str:
    if probability is None:
        return "-"
    # A few hundred particles cannot tell 99.5% from certainty.
    return ">99%" if probability > 0.99 else "<1%" if probability < 0.01 else f"{probability:.0%}"


def concern(results: StreamResults) -> tuple[bool, int, bool, float, str]:
    """A sort key. Surprises are often faults of reporting, so they rank only within a trend."""
    latest = results.latest
    at_least = latest.rt.q25 if latest.rt and latest.status == "ok" else 0.0
    rules = results.active_rules
    calm = not set(rules) - {"surprise"}
    return calm, TRENDS.index(trend(latest)), not rules, -at_least, results.name
