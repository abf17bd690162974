"""Whether a stream's current alerts are those that the service promises.

They need not be those of one final fit. An alert keeps the date under which it was first published,
and is not sent again when a revision changes only its figures or its end, or joins it to another,
or cuts it in two. Each such difference must be one that a fit really gave, at some moment while the
observations were arriving.
"""

import datetime as dt
import itertools
from typing import NamedTuple

FOR_EVER = str(dt.date.max)


class Span(NamedTuple):
    """An alert, and the first date that it does not cover."""

    alert: dict
    until: str

    def overlaps(self, other):
        return self.alert["date"] < other.until and other.alert["date"] < self.until


def _spans(alerts, rule, horizon=FOR_EVER):
    chosen = sorted((a for a in alerts if a["rule"] == rule), key=lambda alert: alert["date"])
    return [Span(alert, alert["ended"] or horizon) for alert in chosen]


class Prefixes:
    """Fits to the first so many of one stream's observations, each made only when it is needed.

    `alerts_of` takes observations, and gives the current alerts of a fit to them.
    """

    def __init__(self, observations, alerts_of):
        self._observations, self._alerts_of, self._fits = observations, alerts_of, {}

    def reaching(self, date, rule):
        """The episodes of each fit that has got as far as `date`, from the shortest fit on."""
        newest = itertools.accumulate((each.date for each in self._observations), max)
        for length, last in enumerate(newest, 1):
            if str(last) >= date:
                if length not in self._fits:
                    self._fits[length] = self._alerts_of(self._observations[:length])
                yield _spans(self._fits[length], rule, str(last + dt.timedelta(1)))


def alert_fault(found, final, prefixes):
    """The first way in which one stream's alerts break the promise, or None if they keep it."""
    for rule in sorted({alert["rule"] for alert in (*found, *final)}):
        ours, theirs = _spans(found, rule), _spans(final, rule)
        # In this order, since only the last needs more fits.
        faults = itertools.chain(
            _unpaired(ours, theirs), _stale(ours, theirs), _unfounded(ours, theirs, prefixes, rule)
        )
        if fault := next(faults, None):
            return fault
    return None


def _unpaired(ours, theirs):
    for episode in theirs:
        if not any(map(episode.overlaps, ours)):
            yield f"An alert was lost: {episode.alert}"
    for span in ours:
        if not any(map(span.overlaps, theirs)):
            yield f"An alert has no episode in the fit: {span.alert}"
    for first, second in itertools.pairwise(ours):
        if first.overlaps(second):
            yield f"One episode has two alerts: {first.alert} and {second.alert}"


def _stale(ours, theirs):
    """An episode's end, its resumption and a further signal are always sent."""
    last, newest = ours[-1].alert, theirs[-1].alert
    untold = newest["active"] and set(newest["signals"]) - set(last["signals"])
    if last["active"] != newest["active"] or untold:
        yield f"An alert is out of date: {last} in place of {newest}"


def _unfounded(ours, theirs, prefixes, rule):
    for span in ours:
        if span not in theirs and not _was_fitted(span, prefixes, rule):
            yield f"No fit to the observations so far ever gave {span.alert}"
    # Alerts and episodes pair off one to one, unless a revision really cut or joined them.
    for first, second in itertools.pairwise(theirs):
        if _is_bridged(first, second, ours) and not any(
            _is_bridged(first, second, fit) for fit in prefixes.reaching(second.alert["date"], rule)
        ):
            yield f"An alert was lost: {second.alert} was never one episode with {first.alert}"
    for first, second in itertools.pairwise(ours):
        if _is_bridged(first, second, theirs) and not any(
            any(map(first.overlaps, fit))
            and any(map(second.overlaps, fit))
            and not _is_bridged(first, second, fit)
            for fit in prefixes.reaching(second.alert["date"], rule)
        ):
            yield f"One episode has two alerts: {first.alert} and {second.alert}"


def _is_bridged(first, second, spans):
    return any(span.overlaps(first) and span.overlaps(second) for span in spans)


def _was_fitted(span, prefixes, rule):
    """Whether one fit began an episode on its date, and one gave that episode all else it says."""
    alert = span.alert

    def episodes(date):
        return itertools.chain.from_iterable(prefixes.reaching(date, rule))

    return any(each.alert["date"] == alert["date"] for each in episodes(alert["date"])) and any(
        each.overlaps(span) and each.alert | {"date": alert["date"]} == alert
        for each in episodes(alert["ended"] or alert["date"])
    )
