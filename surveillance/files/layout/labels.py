"""An entry for one count, and what the other cells of its row say about it."""

from typing import NamedTuple, get_args

from osmc.schemas.observation import Kind
from osmc.surveillance.files.formats.cells import Row
from osmc.surveillance.files.layout import columns, vocabulary
from osmc.surveillance.files.layout.delays import ColumnDelay
from osmc.surveillance.files.layout.header import Table
from osmc.surveillance.files.options import FileOptions
from osmc.surveillance.files.source import listing, quote
from osmc.surveillance.files.values.numbers import is_blank

BLANK_STREAM = "(blank)"
_FEW_PLACES = 4


class Labels(NamedTuple):
    """What a row says about all of its counts. A text is empty where there is no such column."""

    line: int
    stream: str
    signal: str = ""
    as_of: str = ""
    kind: str = ""
    days: str = ""
    population: str = ""
    below: str = ""


class Entry(NamedTuple):
    labels: Labels
    date: str
    date_line: int
    value: str
    column: str
    """The name of the value column, which a wide table does not have."""
    signal: str
    """Empty if neither a flag nor a column names it."""
    delay: ColumnDelay | None = None
    rows: int = 1
    """How many rows of a line list are alike in all that is read."""
    denominator: str | None = None
    """The cell, if a column of denominators goes with the value's."""


class LabelColumns:
    def __init__(self, table: Table, options: FileOptions, taken: set[int], stem: str) -> None:
        self._table, self._stem, self._line_list = table, stem, options.line_list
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
            "below": columns.filled_column(table, ["below"]),
        }
        if options.line_list:
            # In a person's row these names mean something else, such as days in hospital.
            others |= dict.fromkeys(["kind", "days", "below"])
            if (people := others["population"]) is not None and not table.holds_counts(people):
                others["population"] = None
        if options.signal_column is not None:
            others["signal"] = table.column(options.signal_column, "--signal-column")
        given = {table.column(name, "--stream-column") for name in options.stream_columns}
        self._others = {n: i for n, i in others.items() if i is not None and i not in taken | given}
        self.used = set(self._others.values())
        if options.line_list and not (options.stream_columns or options.stream_name):
            taken = taken | _singling_out(table)
        self.streams = columns.stream_columns(table, options, taken | self.used)
        if options.line_list and options.stream_name and not options.stream_columns:
            self.streams = []
            self._others.pop("population", None)
        self.used.update(self.streams)
        for i in () if options.line_list else table.columns_named(["kind", "asof"]):
            said = [cell for cell in table.sample(i) if not is_blank(cell)]
            if said and i not in taken | self.used and not options.kinds:
                table.source.warn(
                    f"The column {quote(table.names[i])} is not read, because {quote(said[0])} is "
                    "not understood. Check its spelling."
                )

    def read(self, row: Row) -> Labels:
        self._table.check_width(row)
        stream = ", ".join(filter(None, (row.cells[i] for i in self.streams)))
        if self.streams and not stream and self._line_list:
            stream = BLANK_STREAM
        elif self.streams and not stream:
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


def _singling_out(table: Table) -> set[int]:
    """Columns named for places that would give nearly each case a stream, as addresses do."""
    most = max(0.8 * len(table.rows), _FEW_PLACES)
    places = table.columns_named(vocabulary.STREAM)
    found = [i for i in places if len({row.cells[i] for row in table.rows}) > most]
    for i in found:
        table.source.warn(
            f"Nearly every case has its own {quote(table.names[i])}, so that column is not read. "
            "To make streams of it, pass --stream-column."
        )
    return set(found)
