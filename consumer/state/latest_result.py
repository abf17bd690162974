"""A stream's latest result. Its state holds it, so that a new owner can show it at once."""

import datetime as dt
from collections.abc import Sequence

import msgspec

from osmc.schemas.results import (
    EssEvent,
    ForecastEvent,
    PosteriorEvent,
    ResultEvent,
    SignalFit,
    Status,
    Summary,
)

RECENT_COUNTS = 28
"""How many of each signal's newest counts its coverage and CRPS are judged on."""


class ScoredCount(msgspec.Struct, frozen=True, array_like=True):
    """A reported count, and how it was predicted from the dates before it.

    `within` is the narrowest central interval of the prediction that held it: 50, 95 or 100%.
    """

    date: dt.date
    observed: float | None
    within: int | None
    crps: float | None


class LatestResult(msgspec.Struct, frozen=True, omit_defaults=True):
    """A stream's newest posterior and ESS, and each signal's newest counts, oldest first.

    `nowcast` has the 2.5%, 50% and 97.5% quantiles of each signal's newest incomplete count.
    """

    date: dt.date
    status: Status
    rt: Summary | None
    p_growing: float | None
    ess: float
    n_theta: int
    counts: dict[str, list[ScoredCount]]
    nowcast: dict[str, list[float]] = {}


def latest_after(events: Sequence[ResultEvent], before: LatestResult | None) -> LatestResult | None:
    """The latest result once these events have superseded those of their dates."""
    posteriors = {event.date: event for event in events if isinstance(event, PosteriorEvent)}
    if not posteriors:
        return before
    counts = {
        signal: [count for count in kept if count.date not in posteriors]
        for signal, kept in (before.counts if before else {}).items()
    }
    for date, event in posteriors.items():
        for signal, fit in event.signals.items():
            if fit.observed is not None or fit.below is not None:
                counts.setdefault(signal, []).append(_count(date, fit))
    counts = {
        signal: sorted(kept, key=lambda count: count.date)[-RECENT_COUNTS:]
        for signal, kept in counts.items()
        if kept
    }
    newest = posteriors[max(posteriors)]
    if before is not None and before.date > newest.date:
        return msgspec.structs.replace(before, counts=counts)
    health = next(e for e in events if isinstance(e, EssEvent) and e.date == newest.date)
    shown = {name: getattr(newest, name) for name in ("date", "status", "rt", "p_growing")}
    nowcast = next((_newest_nowcasts(e) for e in events if isinstance(e, ForecastEvent)), {})
    return LatestResult(
        **shown, ess=health.ess, n_theta=health.n_theta, counts=counts, nowcast=nowcast
    )


def _newest_nowcasts(event: ForecastEvent) -> dict[str, list[float]]:
    newest = {s: max(own, key=lambda n: (n.date, -n.days)) for s, own in event.nowcast.items()}
    return {
        signal: [nowcast.quantiles[event.levels.index(level)] for level in (0.025, 0.5, 0.975)]
        for signal, nowcast in newest.items()
    }


def _count(date: dt.date, fit: SignalFit) -> ScoredCount:
    y, predicted, within = fit.observed, fit.predicted, None
    if y is not None and predicted is not None:
        inside = predicted.q025 <= y <= predicted.q975
        within = 50 if predicted.q25 <= y <= predicted.q75 else 95 if inside else 100
    # A stream state is written with every observation, so it is kept short.
    return ScoredCount(date, y, within, None if fit.crps is None else float(f"{fit.crps:.4g}"))
