"""Find the table in a grid: its header, below any titles, and the rows under it."""

import difflib
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from osmc.surveillance.files.formats.cells import Row
from osmc.surveillance.files.formats.opening import Grid
from osmc.surveillance.files.layout import vocabulary
from osmc.surveillance.files.layout.delays import delay_columns
from osmc.surveillance.files.layout.vocabulary import fold
from osmc.surveillance.files.source import Source, listing, quote
from osmc.surveillance.files.values.date_spellings import formatted_date, is_date, spelling
from osmc.surveillance.files.values.numbers import is_count, is_missing, is_number

_HEADER_WITHIN = 100
_SAMPLE = 200
_DATE_SHAPED = re.compile(r"\d\w*[-/.]\w+[-/.][^\W\d]?\d\w*")
_ROLES = (vocabulary.TIME, ("value", *vocabulary.CASES), vocabulary.STREAM, vocabulary.POPULATION)


@dataclass(frozen=True)
class Table:
    """Columns are known by position. Every row is at least as long as the header."""

    source: Source
    header: Row
    rows: list[Row]
    separator: str | None
    dated: list[int]
    """The columns whose names are dates, if the table is wide."""
    _samples: dict[int, list[str]] = field(default_factory=dict, init=False, compare=False)

    @property
    def names(self) -> list[str]:
        return self.header.cells

    def column(self, name: str, flag: str) -> int:
        """The column that a flag names, in any letter case if none has just that name."""
        exact = [i for i, held in enumerate(self.names) if held == name]
        if found := exact or self.columns_named([fold(name)] if fold(name) else []):
            return self.only(found, flag)
        names = {held.lower(): held for held in self.names if held}
        close = difflib.get_close_matches(name.lower(), names, n=1)
        hint = f"Did you mean {quote(names[close[0]])}? " if close else ""
        raise self.source.error(
            f"{flag} {quote(name)} is not a column. {hint}"
            f"The columns are {listing(names.values(), 50)}."
        )

    def columns_named(self, folded: Sequence[str]) -> list[int]:
        """The columns that have one of these names, in the order of the names."""
        held = [fold(name) for name in self.names]
        return [i for wanted in folded for i, name in enumerate(held) if name == wanted]

    def only(self, columns: Sequence[int], flag: str) -> int:
        """The one column among these, or else a refusal to choose."""
        if len(columns) > 1:
            names = [self.names[i] for i in columns]
            fix = f"Choose with {flag}." if len(set(names)) > 1 else "Rename all but one."
            raise self.source.error(f"Several columns could be meant: {listing(names, 50)}. {fix}")
        return columns[0]

    def sample(self, column: int) -> list[str]:
        """Some of a column's filled cells, from all along it."""
        if column not in self._samples:
            filled = [cell for row in self.rows if (cell := row.cells[column])]
            self._samples[column] = filled[:: len(filled) // _SAMPLE + 1]
        return self._samples[column]

    def holds_counts(self, column: int) -> bool:
        cells = [cell for cell in self.sample(column) if not is_missing(cell)]
        return bool(cells) and sum(map(is_count, cells)) >= len(cells) / 2

    def check_width(self, row: Row) -> None:
        if any(row.cells[len(self.names) :]):
            raise self.source.error(
                f"There are {len(row.cells)} fields, but the header has {len(self.names)}. "
                "Put quotation marks around a value that holds the separator.",
                row.line,
            )


def find_table(grid: Grid, named: Collection[str] = (), date_format: str | None = None) -> Table:
    """`named` are the columns that the user has asked for, which help to find the header."""
    source, rows, separator = grid
    wanted = {fold(name) for name in named} - {""}
    ranked = [
        (rank, i)
        for i, row in enumerate(possible_headers(grid))
        if (rank := _rank(row, rows[i + 1 : i + 4], wanted, date_format))
        and not _is_amid_dates(row, rows[:i], rows[i + 1 : i + 4])
    ]
    if not ranked:
        raise source.error(
            "No row names the columns. The table needs a header, such as date,value.",
            rows[0].line,
        )
    position = max(ranked, key=lambda pair: pair[0])[1]
    header, body = rows[position], rows_below(grid, position)
    return Table(source, header, body, separator, _dated_columns(header, body[:3], date_format))


def possible_headers(grid: Grid) -> list[Row]:
    if not grid.rows:
        raise grid.source.error("The file is empty. Check the export that made it.")
    return grid.rows[:_HEADER_WITHIN]


def rows_below(
    grid: Grid, position: int, is_footnote: Callable[[Row], bool] = lambda row: False
) -> list[Row]:
    """The rows under the header at `position`, padded to its width, less any last footnotes."""
    header = grid.rows[position]
    # The header comes again wherever files or pages were joined.
    body = [row for row in grid.rows[position + 1 :] if row.cells != header.cells]
    while body and is_footnote(body[-1]):
        body.pop()
    if not body:
        message = "There are no rows below the header. Check the export."
        raise grid.source.error(message, header.line)
    width = len(header.cells)
    for row in body:
        if len(row.cells) < width:
            row.cells.extend([""] * (width - len(row.cells)))
    return body


def _is_amid_dates(row: Row, above: list[Row], below: list[Row]) -> bool:
    """Whether this is data that lacks its date, however much its words are like names."""

    def has_dates(rows: list[Row], column: int) -> bool:
        return any(is_date(cell) for other in rows for cell in other.cells[column : column + 1])

    # A title may be a date too, but is narrower than the table.
    above = [other for other in above if sum(map(bool, other.cells)) >= sum(map(bool, row.cells))]
    gaps = (i for i, cell in enumerate(row.cells) if is_missing(cell))
    return any(has_dates(above, i) and has_dates(below, i) for i in gaps)


def _rank(
    row: Row, below: list[Row], wanted: set[str], date_format: str | None
) -> tuple[int, int, bool] | None:
    """How much a row looks like the header, or None if it cannot be."""
    if not (filled := [cell for cell in row.cells if cell]):
        return None
    names = {fold(cell) for cell in filled}
    known = sum(not names.isdisjoint(role) for role in _ROLES) + 2 * len(names & wanted)
    if _dated_columns(row, below, date_format):
        known += 2
    elif any(map(is_date, filled)):
        return None
    elif len(filled) < 2:
        # Only a list of dates has one column.
        alone = [[cell for cell in other.cells if cell] for other in below]
        if not any(len(cells) == 1 and spelling(cells[0]) for cells in alone) or spelling(
            filled[0]
        ):
            return None
        known = 0
    elif not known and any(map(is_number, filled)):
        delays = delay_columns(filled)
        if any(is_number(cell) for i, cell in enumerate(filled) if i not in delays):
            return None
    above_data = bool(below) and any(map(is_count, below[0].cells))
    return known, len(filled), above_data


def _dated_columns(row: Row, below: list[Row], date_format: str | None) -> list[int]:
    """The cells that are dates with counts under them, as in the header of a wide table."""
    spelt = [i for i, cell in enumerate(row.cells) if spelling(cell)]
    dated = [i for i in spelt if is_date(row.cells[i])]
    if not dated and date_format and not any(map(is_number, row.cells)):
        dated = [i for i, cell in enumerate(row.cells) if formatted_date(cell, date_format)]
    if not dated and len(spelt) > 2 and all(row.cells[i].isdigit() for i in spelt):
        # Dates written as bare numbers differ from counts in their even steps.
        steps = [int(row.cells[b]) - int(row.cells[a]) for a, b in pairwise(spelt)]
        if abs(steps[0]) in (1, 7) and steps.count(steps[0]) > len(steps) / 2:
            dated = spelt
    under = [cell for other in below for i in dated for cell in other.cells[i : i + 1]]
    counts = [cell for cell in under if is_count(cell)]
    if not dated or not counts or sum(map(is_date, under)) > len(counts) / 2:
        return []
    if len(dated) == 1 and not any(fold(cell) in vocabulary.STREAM for cell in row.cells):
        return []
    # A mistyped date among the others must be refused later, not passed over.
    return [
        i
        for i, cell in enumerate(row.cells)
        if _DATE_SHAPED.fullmatch(cell) or (dated[0] <= i <= dated[-1] and re.search(r"\d", cell))
    ]
