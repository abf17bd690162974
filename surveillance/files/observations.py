"""From a table's entries to checked observations."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Sequence

from osmc.schemas import limits
from osmc.schemas.errors import InputError
from osmc.schemas.observation import Observation, make_observation
from osmc.surveillance.files.checks.running_totals import check_not_running_total
from osmc.surveillance.files.layout import vocabulary
from osmc.surveillance.files.layout.entries import Entry, find_entries
from osmc.surveillance.files.layout.header import Table
from osmc.surveillance.files.options import FileOptions
from osmc.surveillance.files.populations import read_population
from osmc.surveillance.files.progress import Progress, tracked
from osmc.surveillance.files.selection import wanted_streams
from osmc.surveillance.files.source import Numbered, Source, quote
from osmc.surveillance.files.values.dates import DateSpan, read_dates
from osmc.surveillance.files.values.numbers import CellValue, read_counts
from osmc.surveillance.files.values.periods import SeriesKey, time_series
from osmc.surveillance.files.values.signals import match_kinds, signal_name


def table_observations(
    table: Table, options: FileOptions, stem: str, progress: Progress | None
) -> Numbered:
    """The observations in file order."""
    source = table.source
    entries, date_name = find_entries(table, options, stem)
    if not entries:
        raise source.error("No row has a date. Check the export, or pass --date-column.")
    # All rows help to settle how dates are written, but only the wanted ones need to be sound.
    dates = _dates(entries, date_name, options, source)
    wanted = wanted_streams({entry.labels.stream for entry in entries}, options, source)
    series = _series(entries, options, source)
    rows = [(e, s) for e, s in zip(entries, series, strict=True) if s[0] in wanted]
    counts = _counts([entry for entry, _ in rows], options, table)
    periods = _periods(rows, dates, date_name, options, source)

    today = dt.datetime.now(dt.UTC).date()
    observations = []
    running: list[tuple[str, int | None]] = []
    unstated: dict[tuple[str, str], list[Observation]] = defaultdict(list)
    for (entry, key), period in zip(tracked(rows, progress), periods, strict=True):
        value, below = next(counts[entry.column])
        labels = entry.labels
        if _is_running(period, today):
            message = f"{quote(entry.date)} has not ended yet, and is left out."
            running.append((message, labels.line))
            continue
        fields = {
            "stream": key[0],
            "signal": key[1],
            "kind": key[2],
            "date": period.end,
            "days": period.days,
            "value": value,
            "below": below,
            "as_of": dates[labels.as_of].end if labels.as_of else None,
        }
        if labels.population and not (options.population or options.populations):
            fields["population"] = read_population(labels.population, labels.line, source)
        try:
            observation = make_observation(fields, today)
        except InputError as error:
            row = f"the stream {quote(labels.stream)} and the date {quote(entry.date)}"
            raise source.error(f"{error} The row has {row}.", labels.line) from None
        observations.append((labels.line, observation))
        if not options.kinds and not labels.kind:
            unstated[entry.column, observation.signal].append(observation)
    source.warn_each(running, "counts left out whose periods have not ended")
    for (column, signal), in_column in unstated.items():
        check_not_running_total(column or signal, in_column, source)
    return observations


def _is_running(period: DateSpan, today: dt.date) -> bool:
    """Whether a period of over a week has begun and not ended, so that its count is partial."""
    days = period.days or 1
    return days > 7 and 0 < (period.end - today).days < days


def _dates(
    entries: Sequence[Entry], date_name: str, options: FileOptions, source: Source
) -> dict[str, DateSpan]:
    lines: dict[str, int] = {}
    for entry in entries:
        lines.setdefault(entry.date, entry.date_line)
        if entry.labels.as_of:
            lines.setdefault(entry.labels.as_of, entry.labels.line)
    if "" in lines:
        raise source.error("There is a count but no date. Fill it in, or remove it.", lines[""])
    dates = read_dates(lines, date_name, options, source)
    # Arithmetic on periods must stay inside the calendar. Nearer mistakes are refused later.
    for text, period in dates.items():
        if not dt.MINYEAR + 1 < period.end.year < dt.MAXYEAR - 1:
            raise source.error(f"{quote(text)} is not a real date. Check its year.", lines[text])
    return dates


def _series(entries: Sequence[Entry], options: FileOptions, source: Source) -> Iterator[SeriesKey]:
    only_kind = options.kinds[0] if options.kinds else None
    names = [signal_name(e.signal, e.column, only_kind or e.labels.kind.lower()) for e in entries]
    kinds = match_kinds(list(dict.fromkeys(names)), options.kinds, source)
    for entry, signal in zip(entries, names, strict=True):
        kind = kinds.get(signal) or entry.labels.kind.lower() or "incident"
        yield entry.labels.stream, signal, kind


def _counts(
    entries: Sequence[Entry], options: FileOptions, table: Table
) -> dict[str, Iterator[CellValue]]:
    """For each column, its counts in the order of the entries."""
    cells: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for entry in entries:
        cells[entry.column].append((entry.labels.line, entry.value))
    counts = {}
    for column, held in cells.items():
        values = read_counts(held, options.decimal, table.separator, table.source)
        if set(values) == {CellValue()}:
            table.source.warn(f"Every count in {quote(column)} is missing. Check --value-column.")
        counts[column] = iter(values)
    return counts


def _periods(
    rows: Sequence[tuple[Entry, SeriesKey]],
    dates: dict[str, DateSpan],
    date_name: str,
    options: FileOptions,
    source: Source,
) -> list[DateSpan]:
    starts = bool(vocabulary.words(date_name) & vocabulary.START_WORDS)
    periods = []
    written: dict[SeriesKey, set[DateSpan]] = defaultdict(set)
    for entry, series in rows:
        period, labels = dates[entry.date], entry.labels
        if labels.days and not options.days:
            period = _stated_period(period, labels.days, starts, labels.line, source)
        periods.append(period)
        written[series].add(period)
    timed = time_series(written, options.days, starts, source)
    return [timed[series][period] for (_, series), period in zip(rows, periods, strict=True)]


def _stated_period(
    written: DateSpan, days: str, starts: bool, line: int, source: Source
) -> DateSpan:
    digits = days.removesuffix(".0")
    if not (digits.isdecimal() and len(digits) < 4 and 1 <= int(digits) <= limits.PERIOD_DAYS):
        raise source.error(
            f"The column days has {quote(days)}, and a period is from 1 to {limits.PERIOD_DAYS} "
            "days. If the column means something else, pass --days.",
            line,
        )
    shift = int(digits) - 1 if starts and written.days is None else 0
    return DateSpan(written.end + dt.timedelta(shift), int(digits))
