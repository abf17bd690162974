"""The period of every count in a table."""

import calendar
import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise

from osmc.schemas import limits
from osmc.surveillance.files.layout import vocabulary
from osmc.surveillance.files.layout.labels import Entry, Labels
from osmc.surveillance.files.options import Dated, FileOptions
from osmc.surveillance.files.source import Source, quote
from osmc.surveillance.files.values.date_spacing import (
    are_month_starts,
    find_periods,
    find_sparse_periods,
)
from osmc.surveillance.files.values.dates import DateSpan

SeriesKey = tuple[str, str, str]
"""Stream, signal and kind."""
_OF_A_DATE = ("cumulative", "occupancy", "concentration")
"""The kinds whose values are not of a period."""
_Calendars = Mapping[SeriesKey, frozenset[DateSpan]]


def read_periods(
    rows: Sequence[tuple[Entry, SeriesKey]],
    dates: Mapping[str, DateSpan],
    date_name: str,
    options: FileOptions,
    source: Source,
) -> list[DateSpan]:
    """For each row, a period whose length is known."""
    dated = options.dated or vocabulary.dated(date_name)
    as_written = []
    written: dict[SeriesKey, set[DateSpan]] = defaultdict(set)
    for entry, series in rows:
        period = dates[entry.date]
        if entry.labels.days and not options.days:
            period = _stated_period(period, entry.labels, dated == "start", source)
        as_written.append(period)
        written[series].add(period)

    calendars = {series: frozenset(periods) for series, periods in written.items()}
    if options.fills_zeros:
        calendars = _pooled(calendars)
    # A few cases that fall on one weekday are chance, unless something speaks of weeks.
    periodic = not options.line_list or bool(options.dated) or vocabulary.is_of_weeks(date_name)
    timed = _time_series(calendars, options, dated, periodic, source)
    periods = [timed[series][each] for (_, series), each in zip(rows, as_written, strict=True)]
    if dated is None:
        _say_how_weeks_were_taken(rows, periods, dates, source)
    return periods


def _say_how_weeks_were_taken(
    rows: Sequence[tuple[Entry, SeriesKey]],
    periods: Sequence[DateSpan],
    dates: Mapping[str, DateSpan],
    source: Source,
) -> None:
    firsts: dict[SeriesKey, DateSpan] = {}
    daily = set()
    for (entry, series), period in zip(rows, periods, strict=True):
        if period.days == 1:
            daily.add(series)
        elif (
            series[2] != "concentration"
            and period.days in (7, 14)
            and dates[entry.date].days is None
        ):
            firsts.setdefault(series, period)
    # Among daily rows, a longer count is plainly of the days before.
    if weekly := next((first for series, first in firsts.items() if series not in daily), None):
        end, days = weekly.end, weekly.days or 1
        source.warn(
            f"Each date is taken as the last of its {days} days, so "
            f"{calendar.day_name[end.weekday()]} {end} counts from {end - dt.timedelta(days - 1)}. "
            "Pass --dated start if it is the first, or --dated end to confirm."
        )


def _stated_period(written: DateSpan, labels: Labels, starts: bool, source: Source) -> DateSpan:
    digits = labels.days.removesuffix(".0")
    if not (digits.isdecimal() and len(digits) < 4 and 1 <= int(digits) <= limits.PERIOD_DAYS):
        raise source.error(
            f"The column days has {quote(labels.days)}, and a period is from 1 to "
            f"{limits.PERIOD_DAYS} days. If the column means something else, pass --days.",
            labels.line,
        )
    shift = int(digits) - 1 if starts and written.days is None else 0
    return DateSpan(written.end + dt.timedelta(shift), int(digits))


def _pooled(calendars: _Calendars) -> dict[SeriesKey, frozenset[DateSpan]]:
    """A sparse series has too few dates to show a rhythm, so it shares those of its signal.

    One that plainly keeps to weeks or months, among others that are daily, keeps its own.
    """
    by_signal: dict[str, set[DateSpan]] = defaultdict(set)
    for (_, signal, _), periods in calendars.items():
        by_signal[signal] |= {period for period in periods if period.days is None}
    pools = {signal: frozenset(periods) for signal, periods in by_signal.items()}
    daily = {signal for signal, pool in pools.items() if _sparse_days(pool) == 1}
    return {
        series: own
        if any(period.days for period in own)
        or (series[1] in daily and len(own) > 5 and _sparse_days(own) >= 7)
        else pools[series[1]]
        for series, own in calendars.items()
    }


def _sparse_days(periods: frozenset[DateSpan]) -> int:
    if len(dates := sorted(period.end for period in periods)) < 2:
        return 1
    return find_sparse_periods(dates, starts=False, periodic=False)[0].days or 1


def _time_series(
    written: _Calendars, options: FileOptions, dated: Dated | None, periodic: bool, source: Source
) -> dict[SeriesKey, dict[DateSpan, DateSpan]]:
    """For each series, map every period as it was written to one whose length is known."""
    # Series mostly share their dates, so each calendar is worked out once.
    calendars: dict[tuple[frozenset[DateSpan], bool], list[SeriesKey]] = {}
    for series, periods in written.items():
        calendars.setdefault((periods, series[2] not in _OF_A_DATE), []).append(series)

    days, starts = options.days, dated == "start"
    timed: dict[SeriesKey, dict[DateSpan, DateSpan]] = {}
    warnings: list[tuple[str, int | None]] = []
    lengths = Counter[int]()
    # A lone date shows no rhythm, so it comes last and takes the commonest length in the file.
    for (periods, incident), members in sorted(calendars.items(), key=lambda c: -len(c[0][0])):
        dates = sorted(period.end for period in periods if period.days is None)
        note = None
        if days is not None or len(dates) < 2:
            lone = 7 if starts and periodic else 1
            length = days or max(lengths, key=lengths.__getitem__, default=lone)
            shift = dt.timedelta(length - 1 if starts else 0)
            found = [DateSpan(date + shift, length) for date in dates]
        else:
            by_month = incident and options.dated is None and are_month_starts(dates)
            if options.fills_zeros or options.line_list:
                found = find_sparse_periods(dates, starts=starts or by_month, periodic=periodic)
            else:
                found = find_periods(dates, starts=starts or by_month)
            if by_month and not starts and found[0].end != dates[0]:
                note = (
                    f"is dated on the first of the month, so {dates[0]} is taken to mean the "
                    f"period that ends on {found[0].end}. If it does not, pass --dated end "
                    "or --days."
                )
        lengths.update(period.days for period in found if period.days)
        if incident and (note := note or _caveat(found, days)):
            warnings.append((f"Stream {quote(members[0][0])} {note}", None))
        stated = {period.end: period.days for period in periods if period.days}
        if incident and not days and len(_overlaps(stated)) > len(stated) / 2:
            raise source.error(
                f"By their ranges or the column days, most periods of {quote(members[0][0])} "
                "overlap. If those do not give the length of each period, pass --days, and "
                "--dated start to count them from the first day of a range."
            )
        mapping = {period: _resized(period, days, options.dated) for period in periods}
        mapping.update(zip(map(DateSpan, dates), found, strict=True))
        timed.update(dict.fromkeys(members, mapping))
    source.warn_each(warnings, "streams whose periods are in doubt")
    return timed


def _resized(period: DateSpan, days: int | None, dated: Dated | None) -> DateSpan:
    shift = days - period.days if days and period.days and dated == "start" else 0
    return DateSpan(period.end + dt.timedelta(shift), days or period.days)


def _overlaps(lengths: Mapping[dt.date, int]) -> list[dt.date]:
    """The ends of the periods that reach back into the one before."""
    return [end for last, end in pairwise(sorted(lengths)) if (end - last).days < lengths[end]]


def _caveat(periods: list[DateSpan], given: int | None) -> str | None:
    """What a user should know about how new counts were spread over time."""
    if given:
        ends = _overlaps({period.end: given for period in periods})
        return f"has periods that overlap at {ends[0]}. Check --days." if ends else None
    lengths = {period.days or 1 for period in periods[1:]}
    if len(lengths) == 1 and (days := min(lengths)) not in (1, 7) and days < 28:
        return f"is taken to have counts for {days} days each. If it does not, pass --days."
    for before, after in pairwise(periods[1:]):
        if before.days == 1 != after.days:
            return (
                f"is taken to change from daily to longer counts on {after.end}. "
                "If not, pass --days."
            )
    return None
