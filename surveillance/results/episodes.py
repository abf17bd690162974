"""Which alert events to send, given those that readers already have.

A revision may move, merge or split episodes. One that overlaps a published alert is that same
alert, and keeps the date under which it was published.
"""

import datetime as dt
from collections.abc import Sequence

import msgspec
from msgspec.structs import replace

from osmc.schemas.results import AlertEvent, Episode

_WITHDRAWN = "Withdrawn: with revised reports or settings, there was no such episode."


class RaisedAlert(msgspec.Struct, frozen=True):
    episode: Episode
    message: str


class AlertState(msgspec.Struct, frozen=True):
    """What the rules remember from one date to the next. `rules` is their settings' fingerprint."""

    raised: tuple[RaisedAlert, ...] = ()
    growing_days: int = 0
    surprised: dt.date | None = None
    date: dt.date | None = None
    rules: str = ""


def reconcile(
    published: Sequence[Episode],
    seen: dt.date,
    raised: Sequence[RaisedAlert],
    stream: str,
    revision: int,
) -> tuple[list[AlertEvent], tuple[Episode, ...]]:
    """The events that bring readers up to date, and the episodes that they then know of.

    `seen` is the last date behind `published`. An event that ends an episode has `revision + 1`,
    since it may follow the one that began it.
    """
    events, standing = [], []

    def send(episode: Episode, active: bool, message: str) -> None:
        events.append(episode.alert(stream, revision + (not active), active, message))

    def overlap(old: Episode, new: Episode) -> bool:
        until = old.ended or seen + dt.timedelta(1)
        return old.rule == new.rule and new.date < until and old.date < (new.ended or dt.date.max)

    for place, old in enumerate(published):
        match = next((each for each in reversed(raised) if overlap(old, each.episode)), None)
        if match is None:
            send(replace(old, ended=None), False, _WITHDRAWN)
            continue
        new = match.episode
        superseded = any(overlap(later, new) for later in published[place + 1 :])
        is_news = bool(old.ended) != bool(new.ended) or (
            not new.ended and not set(new.signals) <= set(old.signals)
        )
        if is_news and not superseded:
            old = replace(new, date=old.date)
            send(old, not old.ended, match.message)
        standing.append(old)
    for each in raised:
        if not any(overlap(old, each.episode) for old in published):
            standing.append(each.episode)
            send(each.episode, True, each.message)
            if each.episode.ended:
                send(each.episode, False, each.message)
    return events, tuple(sorted(standing, key=lambda episode: (episode.date, episode.rule)))
