"""Alerts. Each rule is harder to set off than to keep on, so that one episode is one alert."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from osmc.schemas.results import AlertEvent, Episode, PosteriorEvent, Rule
from osmc.schemas.tracking import AlertSettings
from osmc.surveillance.tracking.forecasts import Paths

GROWTH_OVER = 0.5
"""The probability of growth under which an episode ends."""
THRESHOLD_DAYS = 14
THRESHOLD_OVER = 1 / 3
"""Times the probability that raised the alert."""
SURPRISE_DAYS = 7
"""An episode of surprises ends after this long without one."""


class Raised(msgspec.Struct, frozen=True):
    episode: Episode
    message: str


class Watch(msgspec.Struct, frozen=True):
    """What the rules remember from one date to the next."""

    raised: tuple[Raised, ...] = ()
    growing_days: int = 0
    surprised: dt.date | None = None
    date: dt.date | None = None


class _Verdict(NamedTuple):
    """Why an episode should begin, if it should; and whether one under way should end."""

    reason: str | None = None
    over: bool = False


def watch_over(
    watch: Watch,
    event: PosteriorEvent,
    settings: AlertSettings,
    paths: Mapping[str, Paths],
    population: int | None,
) -> Watch:
    """Apply the rules to one more date. `paths` is needed only if there are thresholds."""
    growing_days = watch.growing_days
    if event.status != "no_data":
        likely = event.status == "ok" and (event.p_growing or 0) >= settings.growth_probability
        days = max((fit.days for fit in event.signals.values()), default=0)
        elapsed = (event.date - watch.date).days if watch.date else days
        growing_days = growing_days + min(days, elapsed) if likely else 0
    surprise = _surprise(event)
    surprised = event.date if surprise else watch.surprised
    verdicts: dict[Rule, _Verdict] = {
        "growth": _growth(event, growing_days >= settings.growth_days),
        "threshold": _threshold(event, settings, paths, population),
        "surprise": _Verdict(
            surprise, (event.date - (surprised or event.date)).days >= SURPRISE_DAYS
        ),
    }
    raised = list(watch.raised)
    under_way = {each.episode.rule: at for at, each in enumerate(raised) if not each.episode.ended}
    for rule, (reason, over) in verdicts.items():
        if rule not in under_way and reason:
            raised.append(Raised(Episode(rule, event.date), reason))
        elif rule in under_way and over:
            each = raised[under_way[rule]]
            raised[under_way[rule]] = replace(each, episode=replace(each.episode, ended=event.date))
    return Watch(tuple(raised), growing_days, surprised, event.date)


def _growth(event: PosteriorEvent, sustained: bool) -> _Verdict:
    if event.rt is None or event.p_growing is None or event.status == "no_data":
        return _Verdict()
    rt = event.rt
    reason = (
        f"Sustained growth: Rt is {rt.q50:.2f} (95% interval {rt.q025:.2f} to {rt.q975:.2f}), and "
        f"the chance that it is above 1 is {_percent(event.p_growing)}."
    )
    return _Verdict(reason if sustained else None, event.p_growing < GROWTH_OVER)


def _threshold(
    event: PosteriorEvent,
    settings: AlertSettings,
    paths: Mapping[str, Paths],
    population: int | None,
) -> _Verdict:
    scale = (population or 0) / 100_000 if settings.per_100k else 1.0
    chances = []
    for signal, limit in settings.thresholds.items():
        if scale and (own := paths.get(signal)):
            weeks = [own.total(own.today + days, 7) for days in range(0, THRESHOLD_DAYS + 1, 7)]
            chance = float((np.fmax.reduce(weeks) >= limit * scale).mean())
            chances.append((chance, signal, limit * scale, "" if own.past.is_stock else " a week"))
    if not chances:
        return _Verdict()
    chance, signal, limit, unit = max(chances)
    likely = chance >= settings.threshold_probability and event.status in ("ok", "few_cases")
    reason = (
        f"The chance that {signal} are at {limit:,.0f}{unit} or more, now or within "
        f"{THRESHOLD_DAYS} days, is {_percent(chance)}."
    )
    return _Verdict(
        reason if likely else None, chance < THRESHOLD_OVER * settings.threshold_probability
    )


def _surprise(event: PosteriorEvent) -> str | None:
    if "outlier" not in event.flags or (
        event.status == "warming_up" and "restarted" not in event.flags
    ):
        return None
    excesses = [
        ((fit.observed - expected.q975) / (expected.sd + 1), signal, fit.observed, expected)
        for signal, fit in event.signals.items()
        if fit.observed is not None and (expected := fit.predicted)
    ]
    excess, signal, count, expected = max(excesses, key=lambda each: each[0])
    if excess < 1:
        return None
    return (
        f"A surprising count of {signal}: {count:,.0f}, where {expected.q025:,.0f} to "
        f"{expected.q975:,.0f} were expected."
    )


def _percent(chance: float) -> str:
    return "over 99%" if chance > 0.99 else f"{chance:.0%}"


def reconcile(
    published: Sequence[Episode], raised: Sequence[Raised], stream: str, revision: int
) -> tuple[list[AlertEvent], tuple[Episode, ...]]:
    """The events that bring readers up to date, and the episodes that they then know of.

    A revision may move an episode by some days. It keeps the date under which it was published.
    An event that ends an episode has `revision + 1`, since it may follow the one that began it.
    """
    events, standing, unmatched = [], [], list(published)

    def event(episode: Episode, active: bool, message: str) -> AlertEvent:
        return AlertEvent(
            stream=stream,
            date=episode.date,
            revision=revision + (not active),
            rule=episode.rule,
            active=active,
            ended=None if active else episode.ended,
            message=message,
        )

    for each in raised:
        episode, known = each.episode, next(_overlapping(each.episode, unmatched), None)
        if known:
            unmatched.remove(known)
            episode = known if known.ended and episode.ended else replace(episode, date=known.date)
        if not known or (known.ended and not episode.ended):
            events.append(event(episode, True, each.message))
        if episode.ended and episode != known:
            events.append(event(episode, False, f"Ended on {episode.ended}. {each.message}"))
        standing.append(episode)
    withdrawal = "Withdrawn: with revised reports or settings, there was no such episode."
    events += [event(replace(gone, ended=None), False, withdrawal) for gone in unmatched]
    return events, tuple(standing)


def _overlapping(episode: Episode, others: Sequence[Episode]) -> Iterator[Episode]:
    return (
        other
        for other in others
        if other.rule == episode.rule
        and other.date < (episode.ended or dt.date.max)
        and episode.date < (other.ended or dt.date.max)
    )
