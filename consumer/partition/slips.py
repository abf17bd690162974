"""Observations that are valid, and are kept, but look like a producer's mistake."""

import datetime as dt
import statistics
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise

from osmc.consumer.monitoring.lookalikes import folded
from osmc.consumer.monitoring.metrics import WarningKind
from osmc.schemas.observation import Observation
from osmc.surveillance.journal import Journal

FAR_DAYS, FAR_PERIODS = 21, 3
"""A gap between a stream's dates is suspect if it is longer than both of these."""
_UNDO = 'If that is a mistake, see "osmc streams delete".'

Slip = tuple[Observation, WarningKind, str]


def slips(before: Journal, after: Journal, added: Sequence[Observation]) -> Iterator[Slip]:
    """A batch is judged as a whole, since a history may come in any order."""
    signals = set(before.signals)
    # A producer may be a time zone ahead.
    tomorrow = dt.datetime.now(dt.UTC).date() + dt.timedelta(1)
    for each in added:
        if each.signal not in signals:
            if alike := [name for name in signals if folded(name) == folded(each.signal)]:
                names = f'The new signal "{each.signal}" differs from "{min(alike)}"'
                yield each, "similar_signal", f"{names} only by case or spaces. {_UNDO}"
            signals.add(each.signal)
        if (each.date - tomorrow).days >= each.days:
            yield each, "far_date", f"The period that ends on {each.date} has not begun. {_UNDO}"
        if _is_outranked(each, after):
            text = (
                f"The count for {each.date} with the as_of {each.as_of} is not used, because "
                "another has no as_of, and so is taken as published on its date."
            )
            yield each, "outranked", f"{text} {_UNDO}"
    if distant := [each for each in added if abs((each.date - before.last_date).days) > FAR_DAYS]:
        known = sorted(before.dates())
        new = {each.date: each for each in distant if not _is_near(each.date, known)}
        yield from _far_dates(new, sorted(after.dates()))


def _is_near(date: dt.date, dates: list[dt.date]) -> bool:
    reach = dt.timedelta(FAR_DAYS)
    return bisect_left(dates, date - reach) < bisect_right(dates, date + reach)


def _is_outranked(observation: Observation, journal: Journal) -> bool:
    """Whether a correction, made before its period has ended, loses to the count it corrects."""
    date = observation.date
    held = observation.known_on < date and journal.held((observation.signal, date, date))
    return bool(held and held.as_of is None)


def _far_dates(new: dict[dt.date, Observation], dates: list[dt.date]) -> Iterator[Slip]:
    gaps = [(later - earlier).days for earlier, later in pairwise(dates)]
    usual = statistics.median_low(gaps) if len(gaps) > 1 else 0
    for at, gap in enumerate(gaps):
        # Where both sides of a gap are new, the one with fewer dates is the likelier mistake.
        sides = dates[at : at + 2][:: 1 if 2 * (at + 1) < len(dates) else -1]
        for date, other in (sides, sides[::-1]):
            if date in new and gap > max(FAR_DAYS, FAR_PERIODS * max(usual, new[date].days)):
                where = (
                    f"The date {date} is far from the stream's others: {gap:,} days from {other}"
                )
                yield new[date], "far_date", f"{where}. {_UNDO}"
                break
