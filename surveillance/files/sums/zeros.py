"""Zeros for the dates that have no row."""

import datetime as dt
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator
from itertools import accumulate, count

from msgspec.structs import replace

from osmc.schemas import limits
from osmc.schemas.observation import Observation
from osmc.surveillance.files.checks.consistency import stray_date
from osmc.surveillance.files.source import Numbered, Source, by_series, quote
from osmc.surveillance.files.values.date_spacing import periods_on

_MANY_CASES = 5
_UNFILLED = {"cumulative": "a running total", "concentration": "a concentration"}

_FirstRelease = Callable[[dt.date], dt.date | None]
"""The first release that would have had a row for a date, if the file has releases."""


def with_zeros(
    observations: Numbered, streams: Collection[str], is_line_list: bool, source: Source
) -> Numbered:
    """The observations of these streams, each running from the file's first date to its last.

    With releases, a date is zero from the first that covered it until its own first row. A zero
    stands until it is revised, so no date needs more than one.
    """
    start = min(r.date - dt.timedelta(r.days - 1) for _, r in observations)
    last = max(r.date for _, r in observations)
    first_release = _first_release(observations, is_line_list)
    if is_line_list:
        # A day that has passed without a case is news too.
        last = max(last, *(r.known_on for _, r in observations))
    _check_ends(observations, last, source)

    series = {key: held for key, held in by_series(observations).items() if key[0] in streams}
    if is_line_list:
        series = _every_signal(series, observations)
    needed = sum((last - start).days // held[0][1].days - len(held) for held in series.values())
    if needed > limits.FILLED_ZEROS:
        raise source.error(
            f"{len(series):,} series from {start} to {last} need {needed:,} zeros, and the limit "
            f"is {limits.FILLED_ZEROS:,}. Check those dates, or choose fewer streams with --stream."
        )

    filled, unfilled = [], {}
    for (_, signal), held in series.items():
        if (first := held[0][1]).kind in _UNFILLED or first.denominator is not None:
            unfilled[signal] = _UNFILLED.get(first.kind, "out of a denominator")
            filled += held
        else:
            filled += _filled(held, start, last, first_release)
    for signal, what in unfilled.items():
        source.warn(f"{quote(signal)} is {what}, so a date without a row is not made zero.")
    return filled


def _first_release(observations: Numbered, is_line_list: bool) -> _FirstRelease:
    if not any(r.as_of for _, r in observations):
        return lambda date: None
    if is_line_list:
        return lambda date: date
    # A release covers the dates up to the newest that it, or one before it, has a row for.
    pairs = sorted({(r.known_on, r.date) for _, r in observations})
    reach = list(accumulate((date for _, date in pairs), max))
    return lambda date: pairs[bisect_left(reach, date)][0]


def _every_signal(
    series: dict[tuple[str, str], Numbered], observations: Numbered
) -> dict[tuple[str, str], Numbered]:
    """In a line list, a stream without a death has had none. Streams come in order of name."""
    examples = {r.signal: (line, r) for line, r in observations}
    populations = {stream: held[0][1].population for (stream, _), held in series.items()}
    return {
        (stream, signal): series.get((stream, signal))
        or [(line, replace(r, stream=stream, value=0, as_of=r.as_of and r.date, population=people))]
        for stream, people in sorted(populations.items())
        for signal, (line, r) in examples.items()
    }


def _filled(
    series: Numbered, start: dt.date, last: dt.date, first_release: _FirstRelease
) -> Numbered:
    def zero(like: Observation, end: dt.date, days: int) -> Observation:
        return replace(like, date=end, days=days, value=0, below=None, as_of=first_release(end))

    def zeros(
        like: Observation, step: int, since: dt.date, until: dt.date
    ) -> Iterator[Observation]:
        """For the whole periods that follow or precede this one, between two days."""
        for n in count(step, step):
            end, days = periods_on(like.date, like.days, n)
            if end > until or (end - since).days + 1 < (days or 1):
                return
            yield zero(like, end, days or 1)

    series = sorted(series, key=lambda row: (row[1].date, row[1].known_on))
    line, previous = series[0]
    filled = [(line, r) for r in zeros(previous, -1, start, last)][::-1]
    for i, (line, row) in enumerate(series):
        if i == 0 or row.date != previous.date:
            if (row.date - previous.date).days > row.days:
                until = row.date - dt.timedelta(row.days)
                filled += [(line, r) for r in zeros(previous, 1, start, until)]
            if row.as_of and (first_release(row.date) or row.as_of) < row.as_of:
                filled.append((line, zero(row, row.date, row.days)))
        filled.append((line, row))
        previous = row
    return filled + [(line, r) for r in zeros(previous, 1, start, last)]


def _check_ends(observations: Numbered, last: dt.date, source: Source) -> None:
    """Zeros would hide a mistyped year, or make a list that was cut short look like a decline."""
    dates = {r.date: line for line, r in observations}
    lines = {r.known_on: line for line, r in observations if r.known_on <= last} | dates
    stray = stray_date(sorted(dates)) or stray_date(sorted(lines))
    if (last - min(dates)).days > limits.SPAN_DAYS:
        raise source.error(
            f"The dates run from {min(dates)} to {last}, and the limit is "
            f"{limits.SPAN_DAYS // 366} years. Check the year.",
            lines[stray or min(dates)],
        )
    if stray:
        source.warn(
            f"{stray} is far from every other date, and the days between are taken as zero. "
            "Check its year.",
            lines[stray],
        )
    newest = max(dates)
    cases = sum(
        {(r.stream, r.signal): r.value or 0 for _, r in observations if r.date == newest}.values()
    )
    soonest = min((r.known_on - r.date).days + 2 * r.days for _, r in observations)
    if cases >= _MANY_CASES and (last - newest).days > max(soonest, 0):
        source.warn(
            f"The cases stop abruptly on {newest}, and the days from then to the newest report, of "
            f"{last}, are taken as zero. If the list was cut there, pass --until {newest}."
        )
