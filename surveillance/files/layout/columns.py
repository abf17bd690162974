"""Which column is which: by flag, then by name, then by content."""

from collections.abc import Sequence
from typing import NamedTuple

from osmc.surveillance.files.formats.cells import Row
from osmc.surveillance.files.layout import vocabulary
from osmc.surveillance.files.layout.header import Table
from osmc.surveillance.files.layout.vocabulary import fold, words
from osmc.surveillance.files.options import FileOptions
from osmc.surveillance.files.source import listing, quote
from osmc.surveillance.files.values.date_spellings import is_date, spelling

_ROW_NUMBERS = ("", "id", "index", "row", "no", "unnamed0", "indexlevel0")
# Numbers under these names are more likely patients or hectares than codes for places.
_ALSO_MEASURES = ("hospital", "facility", "area")


class DateColumns(NamedTuple):
    """One column of dates, or a year with a week, or a year with a month and perhaps a day."""

    columns: tuple[int, ...]
    joint: str = "-"

    def text(self, row: Row) -> str:
        if len(self.columns) == 1:
            return row.cells[self.columns[0]]
        parts = [row.cells[i].removesuffix(".0") for i in self.columns]
        return self.joint.join(parts) if all(parts) else " ".join(parts).strip()


class ValueColumn(NamedTuple):
    column: int
    signal: str | None = None


def filled_column(table: Table, names: Sequence[str]) -> int | None:
    return next((i for i in table.columns_named(names) if table.sample(i)), None)


def as_of_column(table: Table, options: FileOptions) -> int | None:
    if options.as_of_column is not None:
        return table.column(options.as_of_column, "--as-of-column")
    taken = fold(options.date_column or "")
    named = table.columns_named([name for name in vocabulary.AS_OF if name != taken])
    return next((i for i in named if any(map(spelling, table.sample(i)))), None)


def date_columns(table: Table, options: FileOptions, as_of: int | None) -> DateColumns:
    if options.date_column is not None:
        column = table.column(options.date_column, "--date-column")
        parts = _date_in_parts(table)
        return parts if parts and column in parts.columns else DateColumns((column,))

    named = table.columns_named(["date"])
    if not named:
        named = [i for i in range(len(table.names)) if i != as_of and _holds_dates(table, i)]
        ends = [i for i in named if words(table.names[i]) & vocabulary.END_WORDS]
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
    name, cells = table.names[column], table.sample(column)
    is_dated = spelling if {fold(name), *words(name)} & vocabulary.TIME else is_date
    return bool(cells) and sum(bool(is_dated(cell)) for cell in cells) >= len(cells) / 2


def _date_in_parts(table: Table) -> DateColumns | None:
    def part(names: Sequence[str]) -> list[int]:
        columns = table.columns_named(names)
        return [i for i in columns if not any(map(spelling, table.sample(i)))][:1]

    year, week = part(vocabulary.YEAR), part(vocabulary.WEEK)
    month, day = part(vocabulary.MONTH), part(vocabulary.DAY)
    if year and month and day:
        return DateColumns((*year, *month, *day))
    if year and week:
        return DateColumns((*year, *week), " week ")
    return DateColumns((*year, *month)) if year and month else None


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
    if not named and not numeric:
        raise table.source.error(
            f"No column holds counts; the columns are {listing(table.names, 50)}. Pass "
            "--value-column. A list of single cases must first be counted by date."
        )
    column = table.only(named or numeric, "--value-column")
    if others := [table.names[i] for i in numeric if i != column]:
        table.source.warn(
            f"The counts are taken from {quote(table.names[column])}, and not from "
            f"{listing(others)}. To choose, pass --value-column."
        )
    return ValueColumn(column)
