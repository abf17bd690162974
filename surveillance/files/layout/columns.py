"""Which column is which: by flag, then by name, then by content."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from osmc.surveillance.files.formats.cells import Row
from osmc.surveillance.files.layout import seasons, vocabulary
from osmc.surveillance.files.layout.header import Table
from osmc.surveillance.files.layout.persons import LINE_LIST_HINT, is_label
from osmc.surveillance.files.layout.vocabulary import fold, words
from osmc.surveillance.files.options import FileOptions
from osmc.surveillance.files.source import listing, quote
from osmc.surveillance.files.values.date_spellings import is_date, spelling
from osmc.surveillance.files.values.numbers import is_missing

_ROW_NUMBERS = ("", "id", "index", "row", "no", "unnamed0", "indexlevel0")
# Numbers under these names are more likely patients or hectares than codes for places.
_ALSO_MEASURES = ("hospital", "facility", "area")


class DateColumns(NamedTuple):
    """One column of dates, or a year or season with its parts, such as a month and a day."""

    columns: tuple[int, ...]
    joint: str = "-"
    season_start: int | None = None

    def text(self, row: Row) -> str:
        if len(self.columns) == 1:
            return row.cells[self.columns[0]]
        parts = [row.cells[i].removesuffix(".0") for i in self.columns]
        if not all(parts):
            return " ".join(parts).strip()
        # The joint says what is numbered, so W05 and Q1 need not.
        if self.joint != "-" and (number := re.fullmatch(r"[^\W\d]*[ .]*(\d\d?)", parts[1])):
            parts[1] = number[1]
            if self.season_start and (year := seasons.first_year(parts[0])):
                parts[0] = str(year + (int(number[1]) < self.season_start))
        return self.joint.join(parts)


class ValueColumn(NamedTuple):
    column: int
    signal: str | None = None


def filled_column(table: Table, names: Sequence[str]) -> int | None:
    return next((i for i in table.columns_named(names) if table.sample(i)), None)


def as_of_column(table: Table, options: FileOptions) -> int | None:
    if options.as_of_column is not None:
        return table.column(options.as_of_column, "--as-of-column")
    taken = fold(options.date_column or "")
    names = vocabulary.AS_OF + (vocabulary.REPORTED if options.increments else ())
    named = table.columns_named([name for name in names if name != taken])
    found = [i for i in named if any(map(spelling, table.sample(i)))]
    if options.increments:
        found += table.columns_named(vocabulary.DELAY)
    return next(iter(found), None)


def date_columns(table: Table, options: FileOptions, as_of: int | None) -> DateColumns:
    if options.date_column is not None:
        column = table.column(options.date_column, "--date-column")
        parts = None if _holds_dates(table, column) else _date_in_parts(table)
        return parts if parts and column in parts.columns else DateColumns((column,))

    named = table.columns_named(["date"])
    if not named:
        named = [i for i in range(len(table.names)) if i != as_of and _holds_dates(table, i)]
        ends = [i for i in named if vocabulary.dated(table.names[i]) == "end"]
        if options.line_list:
            # Neither a person's birth nor the end of an illness or a stay dates a case.
            named, ends = (
                [i for i in named if not words(table.names[i]) & vocabulary.BIRTH_WORDS],
                [],
            )
        plain = [i for i in named if fold(table.names[i]) in vocabulary.DATE]
        named = plain or ends or named
    if named:
        return DateColumns((table.only(named, "--date-column"),))
    if parts := _date_in_parts(table):
        return parts
    # A column named for dates whose cells cannot be read is refused later, with a line and value.
    if named := table.columns_named(vocabulary.DATE):
        return DateColumns((named[0],))
    raise table.source.error(
        f"No column holds dates; the columns are {listing(table.names, 50)}. Pass --date-column, "
        "and --date-format if the dates are written unusually."
    )


def _holds_dates(table: Table, column: int) -> bool:
    """Bare numbers pass for dates only under a name that speaks of time."""
    name = table.names[column]
    if column in _season_columns(table):
        return False
    cells = [cell for cell in table.sample(column) if not is_missing(cell)]
    is_dated = spelling if {fold(name), *words(name)} & vocabulary.TIME else is_date
    return bool(cells) and sum(bool(is_dated(cell)) for cell in cells) >= len(cells) / 2


def _season_columns(table: Table) -> list[int]:
    named = table.columns_named(vocabulary.SEASON + vocabulary.YEAR)
    return [
        i
        for i in named
        if sum(bool(seasons.first_year(c)) for c in table.sample(i)) > len(table.sample(i)) / 2
    ]


def _date_in_parts(table: Table) -> DateColumns | None:
    def part(names: Sequence[str]) -> list[int]:
        columns = table.columns_named(names)
        return [i for i in columns if i not in season and not any(map(spelling, table.sample(i)))][
            :1
        ]

    season = _season_columns(table)
    year, week = part(vocabulary.YEAR), part(vocabulary.WEEK)
    month, day = part(vocabulary.MONTH), part(vocabulary.DAY)
    if year and month and day:
        return DateColumns((*year, *month, *day))
    if year and week:
        return DateColumns((*year, *week), " week ")
    if season and week:
        return DateColumns(
            (season[0], *week), " week ", seasons.first_week(table, season[0], *week)
        )
    if year and month:
        return DateColumns((*year, *month))
    quarter = part(vocabulary.QUARTER)
    return DateColumns((*year, *quarter), " Q") if year and quarter else None


def stream_columns(table: Table, options: FileOptions, taken: set[int]) -> list[int]:
    """A column of identifiers, or else the columns of places that make a name together."""
    if options.stream_columns:
        return [table.column(name, "--stream-column") for name in options.stream_columns]
    free = [i for i in range(len(table.names)) if i not in taken and table.sample(i)]
    identifiers = [i for i in table.columns_named(vocabulary.IDENTIFIER) if i in free]
    places = [i for i in table.columns_named(vocabulary.PLACE) if i in free]
    if identifiers and (not places or _is_filled(table, identifiers[:1])):
        return identifiers[:1]
    if table.dated and not places:
        places = [i for i in free if i < table.dated[0]]

    named = [i for i in places if not table.holds_counts(i)]
    if not named:
        codes = [i for i in places if table.dated or fold(table.names[i]) not in _ALSO_MEASURES]
        return codes[:1]
    # A country that every row shares adds nothing to the name of a region.
    while len(named) > 1 and _is_constant(table, named[-1]) and _is_filled(table, named[:-1]):
        named.pop()
    return named


def _is_constant(table: Table, column: int) -> bool:
    return len({row.cells[column] for row in table.rows} - {""}) == 1


def _is_filled(table: Table, columns: list[int]) -> bool:
    # Notes and totals have few cells, and say nothing of the column.
    full = (row for row in table.rows if sum(map(bool, row.cells)) > 2)
    return all(any(row.cells[i] for i in columns) for row in full)


def named_value_columns(table: Table, options: FileOptions) -> list[ValueColumn]:
    chosen = []
    for text in options.value_columns:
        signal, equals, name = text.partition("=")
        if not equals or text in table.names:
            signal, name = "", text
        if not signal.strip() and len(options.value_columns) > 1:
            signal = name
        chosen.append(ValueColumn(table.column(name, "--value-column"), signal.strip() or None))
    return chosen


def denominator_columns(
    table: Table, options: FileOptions, values: Sequence[ValueColumn]
) -> dict[str | None, int]:
    """By the signal of the value column that each goes with. A lone one's is None."""
    if not options.denominator_columns:
        found = filled_column(table, ["denominator"])
        if found is None or found in (value.column for value in values):
            return {}
        # Only in a saved table of events is the word sure to have this meaning.
        if len(values) < 2 and table.columns_named(["stream"]) and table.columns_named(["value"]):
            return {None: found}
        table.source.warn(
            f"The column {quote(table.names[found])} is not read. If the counts are out of it, as "
            "positives are of tests, pass --denominator-column."
        )
        return {}
    signals, chosen = [value.signal for value in values], {}
    for text in options.denominator_columns:
        signal, equals, name = text.partition("=")
        if not equals or text in table.names:
            signal, name = "", text
        if signal.strip() not in signals and (signal or len(values) > 1):
            raise table.source.error(
                f"Say which signal is out of {quote(name)}, as --denominator-column SIGNAL=COLUMN, "
                "with the name that --value-column gives it."
            )
        column = table.column(name, "--denominator-column")
        if column in (value.column for value in values if value.signal in (signal.strip(), None)):
            raise table.source.error(f"{quote(name)} cannot be its own --denominator-column.")
        chosen[signal.strip() if len(values) > 1 else None] = column
    return chosen


def obvious_value_column(table: Table, taken: set[int]) -> ValueColumn:
    if named := table.columns_named(["value"]):
        return ValueColumn(table.only(named, "--value-column"))
    numeric = [
        i
        for i, name in enumerate(table.names)
        if i not in taken
        and fold(name) not in (*_ROW_NUMBERS, *vocabulary.YEAR, *vocabulary.WEEK, *vocabulary.MONTH)
        and table.holds_counts(i)
    ]
    named = [i for i in table.columns_named(vocabulary.CASES) if i not in taken]
    if not named and all(is_label(table, i) for i in numeric):
        raise table.source.error(
            f"No column holds counts; the columns are {listing(table.names, 50)}. Pass "
            f"--value-column. {LINE_LIST_HINT}"
        )
    column = table.only(named or numeric, "--value-column")
    if others := [table.names[i] for i in numeric if i != column]:
        table.source.warn(
            f"The counts are taken from {quote(table.names[column])}, and not from "
            f"{listing(others)}. To choose, pass --value-column."
        )
    return ValueColumn(column)
