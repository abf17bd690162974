"""The period of every count in a table."""

import datetime as dt
from collections import Counter
from collections.abc import Mapping
from itertools import pairwise

from osmc.schemas import limits
from osmc.surveillance.files.source import Source, quote
from osmc.surveillance.files.values.date_spacing import are_month_starts, find_periods
from osmc.surveillance.files.values.dates import DateSpan

SeriesKey = tuple[str, str, str]
"""Stream, signal and kind."""


def time_series(
    written: Mapping[SeriesKey, set[DateSpan]], days: int | None, starts: bool, source: Source
) -> dict[SeriesKey, dict[DateSpan, DateSpan]]:
    """For each series, map every period as it was written to one whose length is known.

    `days` is the length that the user gave, and `starts` says that dates are first days.
    """
    # Series mostly share their dates, so each calendar is worked out once.
    calendars: dict[tuple[frozenset[DateSpan], bool], list[SeriesKey]] = {}
    for series, periods in written.items():
        calendars.setdefault((frozenset(periods), series[2] == "incident"), []).append(series)

    timed: dict[SeriesKey, dict[DateSpan, DateSpan]] = {}
    warnings: list[tuple[str, int | None]] = []
    lengths = Counter[int]()
    # A lone date shows no rhythm, so it comes last and takes the commonest length in the file.
    for (calendar, incident), members in sorted(calendars.items(), key=lambda c: -len(c[0][0])):
        dates = sorted(period.end for period in calendar if period.days is None)
        note = None
        if days is not None or len(dates) < 2:
            length = days or max(lengths, key=lengths.__getitem__, default=7 if starts else 1)
            shift = dt.timedelta(length - 1 if starts else 0)
            found = [DateSpan(date + shift, length) for date in dates]
        else:
            by_month = incident and are_month_starts(dates)
            found = find_periods(dates, starts=starts or by_month)
            if by_month and not starts:
                note = (
                    f"is dated on the first of the month, so {dates[0]} is taken to mean the "
                    f"period that ends on {found[0].end}. If it does not, pass --days."
                )
        lengths.update(period.days for period in found if period.days)
        if incident and (note := note or _caveat(found, days)):
            warnings.append((f"Stream {quote(members[0][0])} {note}", None))
        stated = {period.end: period.days for period in calendar if period.days}
        if incident and not days and len(_overlaps(stated)) > len(stated) / 2:
            raise source.error(
                f"By the column days, most periods of {quote(members[0][0])} overlap. "
                "If that column is not the length of each period, pass --days."
            )
        mapping = {period: DateSpan(period.end, days or period.days) for period in calendar}
        mapping.update(zip(map(DateSpan, dates), found, strict=True))
        timed.update(dict.fromkeys(members, mapping))
    source.warn_each(warnings, "streams whose periods are in doubt")
    return timed


def _overlaps(lengths: Mapping[dt.date, int]) -> list[dt.date]:
    """The ends of the periods that reach back into the one before."""
    return [end for last, end in pairwise(sorted(lengths)) if (end - last).days < lengths[end]]


def _caveat(periods: list[DateSpan], given: int | None) -> str | None:
    """What a user should know about how new counts were spread over time."""
    if given:
        ends = _overlaps({period.end: given for period in periods})
        return f"has periods that overlap at {ends[0]}. Check --days." if ends else None
    steps = [((b.end - a.end).days, b.days or 1, b.end) for a, b in pairwise(periods)]
    lengths = {days for _, days, _ in steps}
    if len(lengths) == 1 and (days := min(lengths)) not in (1, 7) and days < 28:
        return f"is taken to have counts for {days} days each. If it does not, pass --days."
    for (_, before, _), (_, after, end) in pairwise(steps):
        if before == 1 != after:
            return f"is taken to change from daily to longer counts on {end}. If not, pass --days."
    gaps = [step - days for step, days, _ in steps if days < step <= limits.PERIOD_DAYS]
    if len(gaps) > 1 and sum(gaps) > sum(days for _, days, _ in steps) / 4:
        return (
            f"has no row for {sum(gaps):,} of its days, which are taken as missing, not as zero. "
            "If each count covers several days, pass --days or add a column named days."
        )
    return None
