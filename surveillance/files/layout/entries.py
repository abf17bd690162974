"""From a table, long or wide, to one entry for each count, with its cells not yet read."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple, get_args

from osmc.schemas.observation import Kind
from osmc.surveillance.files.formats.cells import Row
from osmc.surveillance.files.layout import columns, vocabulary
from osmc.surveillance.files.layout.header import Table
from osmc.surveillance.files.layout.vocabulary import fold
from osmc.surveillance.files.options import FileOptions
from osmc.surveillance.files.source import listing, quote
from osmc.surveillance.files.values.date_spellings import is_date, spelling
from osmc.surveillance.files.values.numbers import is_blank, is_count

_FOOTNOTE = re.compile(r"[#*†]|(sources?|notes?|quelle|fonte)\b", re.IGNORECASE)


class Labels(NamedTuple):
    """What a row says about all of its counts. A text is empty where there is no such column."""

    line: int
    stream: str
    signal: str = ""
    as_of: str = ""
    kind: str = ""
    days: str = ""
    population: str = ""


class Entry(NamedTuple):
    labels: Labels
    date: str
    date_line: int
    value: str
    column: str
    """The name of the value column, which a wide table does not have."""
    signal: str
    """Empty if neither a flag nor a column names it."""


class _LabelColumns:
    def __init__(self, table: Table, options: FileOptions, taken: set[int], stem: str) -> None:
        self._table, self._stem = table, stem
        kinds = [
            i
            for i in table.columns_named(["kind"])
            if {cell.lower() for cell in table.sample(i)} & set(get_args(Kind))
        ]
        others = {
            "signal": columns.filled_column(table, ["signal"]),
            "as_of": columns.as_of_column(table, options),
            "kind": next(iter(kinds), None),
            "days": columns.filled_column(table, ["days"]),
            "population": columns.filled_column(table, vocabulary.POPULATION),
        }
        if options.signal_column is not None:
            others["signal"] = table.column(options.signal_column, "--signal-column")
        given = {table.column(name, "--stream-column") for name in options.stream_columns}
        self._others = {n: i for n, i in others.items() if i is not None and i not in taken | given}
        self.used = set(self._others.values())
        self.streams = columns.stream_columns(table, options, taken | self.used)
        self.used.update(self.streams)

    def read(self, row: Row) -> Labels:
        self._table.check_width(row)
        stream = ", ".join(filter(None, (row.cells[i] for i in self.streams)))
        if self.streams and not stream:
            names = listing([self._table.names[i] for i in self.streams])
            raise self._table.source.error(
                f"The stream is blank in {names}. Fill it in, or choose another column with "
                "--stream-column.",
                row.line,
            )
        said = {name: row.cells[i] for name, i in self._others.items()}
        # R writes NA for an empty cell. Only a name can really be NA.
        known = {
            name: cell for name, cell in said.items() if name == "signal" or not is_blank(cell)
        }
        return Labels(row.line, stream or self._stem, **known)


def find_entries(table: Table, options: FileOptions, stem: str) -> tuple[list[Entry], str]:
    """The entries and the date column's name. `stem` is the stream if no column gives one."""
    is_wide = table.dated and options.date_column is None
    return (_wide if is_wide else _long)(table, options, stem)


def _long(table: Table, options: FileOptions, stem: str) -> tuple[list[Entry], str]:
    dates = columns.date_columns(table, options, columns.as_of_column(table, options))
    values = columns.named_value_columns(table, options)
    taken = {*dates.columns, *(value.column for value in values)}
    labels = _LabelColumns(table, options, taken, stem)
    values = values or [columns.obvious_value_column(table, taken | labels.used)]
    if len({value.signal for value in values}) < len(values):
        raise table.source.error("Give each --value-column a different signal name.")

    entries = []
    for row in _data_rows(table, dates, [value.column for value in values]):
        said, date = labels.read(row), dates.text(row)
        if said.signal and values[0].signal:
            raise table.source.error(
                "A column already names the signals, so pass one --value-column, without a name."
            )
        entries += [
            Entry(said, date, row.line, row.cells[i], table.names[i], signal or said.signal)
            for i, signal in values
        ]
    return entries, " ".join(table.names[i] for i in dates.columns)


def _data_rows(table: Table, dates: columns.DateColumns, values: Sequence[int]) -> Iterator[Row]:
    """Leave out units, notes and totals. Any other row with a count must have a date."""
    left_out: list[tuple[str, int | None]] = []
    for row in table.rows:
        date = dates.text(row)
        if spelling(date):
            yield row
        elif _FOOTNOTE.match(next(filter(None, row.cells), "")):
            continue
        elif any(map(_is_total, row.cells)) and not re.search(r"\d\D+\d|\d{6}", date):
            left_out.append(("This row of totals is left out.", row.line))
        elif date[:1].isdigit() or any(is_count(row.cells[i]) for i in values):
            yield row
        elif any(map(str.isdigit, "".join(row.cells))):
            text = quote(" ".join(filter(None, row.cells)))
            left_out.append((f"{text} has no date and no count, and is left out.", row.line))
    table.source.warn_each(left_out, "rows left out")


def _is_total(cell: str) -> bool:
    return fold(cell) in vocabulary.TOTAL or fold(cell.partition(" ")[0]) in vocabulary.TOTAL


def _wide(table: Table, options: FileOptions, stem: str) -> tuple[list[Entry], str]:
    signal = options.value_columns[0] if options.value_columns else ""
    if len(options.value_columns) > 1 or "=" in signal or (signal and signal in table.names):
        raise table.source.error(
            "This table has a column for each date, so --value-column can only give its counts a "
            "name, such as deaths. If the dates are in one column, pass --date-column."
        )
    labels = _LabelColumns(table, options, set(table.dated), stem)
    if not options.stream_columns and any(is_date(table.sample(i)[0]) for i in labels.streams):
        raise table.source.error(
            "There are dates both across and down. If the columns are releases, give each count "
            "a row with date, as_of and value; or choose one with --date-column and --value-column."
        )
    rows = [row for row in table.rows if _has_counts(row, table.dated)]
    last = set(rows[-1].cells if len(rows) > 1 else ()) - {options.parent, *options.streams}
    if any(fold(cell) in vocabulary.TOTAL for cell in last):
        table.source.warn(
            "This row of totals is left out. To use it, pass --stream or --parent.", rows.pop().line
        )
    entries = []
    for row in rows:
        said = labels.read(row)
        name, line = said.signal or signal, table.header.line
        entries += [Entry(said, table.names[i], line, row.cells[i], "", name) for i in table.dated]
    return entries, ""


def _has_counts(row: Row, dated: Sequence[int]) -> bool:
    """Whether a row of a wide table is data, and not units or a note such as "Source: X, 2021"."""
    if _FOOTNOTE.match(row.cells[0]) and not row.cells[dated[-1]]:
        return False
    return any(re.search(r"\d", row.cells[i]) for i in dated)
