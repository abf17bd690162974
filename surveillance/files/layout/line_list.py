"""A row for each case. Only the columns that say when, where and how many are ever read."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from osmc.surveillance.files.formats.cells import Row
from osmc.surveillance.files.layout import columns, vocabulary
from osmc.surveillance.files.layout.header import Table
from osmc.surveillance.files.layout.labels import BLANK_STREAM, Entry, LabelColumns
from osmc.surveillance.files.options import FileOptions
from osmc.surveillance.files.source import quote
from osmc.surveillance.files.values.date_spellings import formatted_date, spelling, without_clock
from osmc.surveillance.files.values.numbers import is_missing, readings


def _alike_rows(
    table: Table, read: Sequence[int], dated: Sequence[int], options: FileOptions
) -> Iterator[tuple[Row, int]]:
    """The first of all rows that agree in the columns that are `read`, and how many they are."""
    width = len(table.names)
    for row in table.rows:
        if len(row.cells) > width:
            table.check_width(row)
    keeps_clock = re.search("%[HIXTRc]", options.date_format or "")
    cells = {i: [row.cells[i] for row in table.rows] for i in read}
    for i in () if keeps_clock else dated:
        cells[i] = list(map(without_clock, cells[i]))
    keys = list(zip(*cells.values(), strict=True))
    lines = dict(zip(reversed(keys), (row.line for row in reversed(table.rows)), strict=True))
    for key, count in Counter(keys).items():
        kept = [""] * width
        for i, cell in zip(read, key, strict=True):
            kept[i] = cell
        yield Row(lines[key], kept), count


def dated_cases(
    table: Table,
    dates: columns.DateColumns,
    labels: LabelColumns,
    values: Sequence[int],
    options: FileOptions,
) -> Iterator[tuple[Row, int]]:
    """Each distinct row that has a date, with its other cells emptied, and how often it comes."""
    while table.rows and _is_note_or_total(table.rows[-1]):
        table.rows.pop()
    as_of = columns.as_of_column(table, options)
    read = sorted({*dates.columns, *labels.used, *values})
    undated = []
    for row, count in _alike_rows(
        table, read, [i for i in read if i in (*dates.columns, as_of)], options
    ):
        date = dates.text(row)
        if as_of is not None and is_missing(row.cells[as_of]):
            row.cells[as_of] = ""
        is_whole = not any(is_missing(row.cells[i]) for i in dates.columns)
        # What begins with a digit was meant as a date, and is refused later if it is none.
        if is_whole and (
            date[0].isdigit() or spelling(date) or formatted_date(date, options.date_format or "")
        ):
            yield row, count
        else:
            undated.append((row.line, count))
    table.source.warn_of_rows(undated, "Rows without a date are left out")


def _is_note_or_total(row: Row) -> bool:
    first = next(filter(None, row.cells))
    is_note = vocabulary.FOOTNOTE.match(first) and not any(map(spelling, row.cells))
    return bool(is_note) or vocabulary.fold(first) in vocabulary.TOTAL


def check_unread_columns(
    table: Table,
    entries: Sequence[Entry],
    labels: LabelColumns,
    taken: set[int],
    options: FileOptions,
) -> None:
    """Point to what may matter among the cells that were blank or passed over."""
    source = table.source
    blank = {(e.labels.line, e.rows) for e in entries if e.labels.stream == BLANK_STREAM}
    source.warn_of_rows(list(blank), f"Rows without a stream are counted as {quote(BLANK_STREAM)}")

    free = [i for i in range(len(table.names)) if i not in taken | labels.used]
    for i in set(free).intersection(table.columns_named(["value", *vocabulary.CASES])):
        numbers = {number for cell in table.sample(i) for number in readings(cell).values()}
        if numbers - {1} and not options.value_columns:
            source.warn(
                f"Each row counts as one case, whatever {quote(table.names[i])} says. To add up "
                "that column, pass --value-column."
            )
    reports = set(free).intersection(table.columns_named(vocabulary.REPORTED))
    if reports and columns.as_of_column(table, options) is None:
        source.warn(
            "The newest days may lack cases that are not yet reported. To correct for that, pass "
            f"--as-of-column {quote(table.names[min(reports)])}."
        )
