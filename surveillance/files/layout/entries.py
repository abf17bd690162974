"""From a table of any layout to one entry for each count, with its cells not yet read."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

from osmc.surveillance.files.formats.cells import Row
from osmc.surveillance.files.layout import columns, line_list, vocabulary
from osmc.surveillance.files.layout.delays import ColumnDelay, delay_columns, read_delay
from osmc.surveillance.files.layout.header import Table
from osmc.surveillance.files.layout.labels import Entry, LabelColumns, Labels
from osmc.surveillance.files.layout.persons import LINE_LIST_HINT, personal_columns
from osmc.surveillance.files.layout.vocabulary import fold
from osmc.surveillance.files.options import FileOptions
from osmc.surveillance.files.source import listing
from osmc.surveillance.files.values.date_spellings import is_date, spelling
from osmc.surveillance.files.values.numbers import is_blank, is_count, is_missing

_COUNTS = ("value", *vocabulary.CASES)


def find_entries(table: Table, options: FileOptions, stem: str) -> tuple[list[Entry], str]:
    """The entries and the date column's name. `stem` is the stream if no column gives one."""
    delays = triangle_columns(table, options)
    is_wide = table.dated and options.date_column is None and not options.line_list
    if options.denominator_columns and (delays or is_wide):
        raise table.source.error("--denominator-column needs a table with a row for each count.")
    if delays:
        return _triangle(table, delays, options, stem)
    return (_wide if is_wide else _long)(table, options, stem)


def triangle_columns(table: Table, options: FileOptions) -> dict[int, ColumnDelay]:
    """The columns for each delay, unless the counts are to be found in another way."""
    chosen = {fold(name) for name in options.column_names()} - {fold(options.date_column or "")}
    chosen -= {fold(name) for name in (*options.stream_columns, options.signal_column or "")}
    has_counts = options.increments is None and table.columns_named(_COUNTS)
    if options.line_list or table.dated or has_counts or table.columns_named(sorted(chosen)):
        return {}
    delays = delay_columns(table.names)
    # Without a flag, columns 1 and 2 may as well be places or strains.
    is_plain = any(
        delay.steps == 0 or vocabulary.words(table.names[i]) & set(vocabulary.DELAY)
        for i, delay in delays.items()
    )
    return delays if is_plain or options.increments is not None else {}


def _long(table: Table, options: FileOptions, stem: str) -> tuple[list[Entry], str]:
    if not (options.line_list or options.value_columns or table.columns_named(_COUNTS)):
        _check_not_persons(table, options)
    as_of = columns.as_of_column(table, options)
    dates = columns.date_columns(table, options, as_of)
    values = columns.named_value_columns(table, options)
    out_of = columns.denominator_columns(table, options, values)
    taken = {*dates.columns, *(value.column for value in values), *out_of.values()}
    labels = LabelColumns(table, options, taken, stem)
    if not (values or options.line_list):
        values = [columns.obvious_value_column(table, taken | labels.used)]
    if len({value.signal for value in values}) < len(values):
        raise table.source.error("Give each --value-column a different signal name.")

    counted = [value.column for value in values]
    rows: Iterable[tuple[Row, int]] = ((row, 1) for row in _data_rows(table, dates, counted))
    if options.line_list:
        rows = line_list.dated_cases(table, dates, labels, counted, options)
    delay_name = "" if as_of is None else table.names[as_of]
    has_delays = fold(delay_name) in vocabulary.DELAY
    entries = []
    for row, alike in rows:
        said, date, delay = labels.read(row), dates.text(row), None
        if said.signal and values and values[0].signal:
            raise table.source.error(
                "A column already names the signals, so pass one --value-column, without a name."
            )
        if has_delays and said.as_of:
            said, delay = said._replace(as_of=""), _delay(table, said, delay_name)
        cells = [(_count(row.cells[i], said), table.names[i], signal) for i, signal in values]
        for cell, column, signal in cells or [("1", "", None)]:
            whole = None if (at := out_of.get(signal, out_of.get(None))) is None else row.cells[at]
            name = signal or said.signal
            entries.append(Entry(said, date, row.line, cell, column, name, delay, alike, whole))
    if options.line_list:
        line_list.check_unread_columns(table, entries, labels, taken, options)
    return entries, " ".join(table.names[i] for i in dates.columns)


def _check_not_persons(table: Table, options: FileOptions) -> None:
    if personal := personal_columns(table, options):
        raise table.source.error(
            f"The rows differ in {listing(personal)}, and no column is "
            f"named as a count. {LINE_LIST_HINT} If not, pass --value-column, and "
            "--stream-column for each column of groups."
        )


def _count(cell: str, labels: Labels) -> str:
    """Events that were saved as a table have their bounds in a column of their own."""
    return f"<{labels.below.removesuffix('.0')}" if labels.below and is_blank(cell) else cell


def _delay(table: Table, labels: Labels, column: str) -> ColumnDelay:
    if delay := read_delay(f"{column} {labels.as_of}".replace(" -", " minus ")):
        return delay
    raise table.source.error(
        f"{table.source.unread(labels.as_of, 'delay')} is not a delay. "
        "Write a whole number from 0 to 999.",
        labels.line,
    )


def _triangle(
    table: Table, delays: Mapping[int, ColumnDelay], options: FileOptions, stem: str
) -> tuple[list[Entry], str]:
    signal = _signal_of_wide(table, options, "delay")
    dates = columns.date_columns(table, options, None)
    labels = LabelColumns(table, options, {*dates.columns, *delays}, stem)
    entries = []
    for row in _data_rows(table, dates, list(delays)):
        said, date = labels.read(row), dates.text(row)
        # An empty cell does not replace a total. An empty increment is spoken of when it is added.
        filled = [i for i in delays if not is_missing(row.cells[i])] or list(delays)[:1]
        if options.increments:
            filled = [i for i in delays if delays[i] <= delays[filled[-1]]]
        entries += [
            Entry(said, date, row.line, row.cells[i], "", said.signal or signal, delays[i])
            for i in filled
        ]
    return entries, " ".join(table.names[i] for i in dates.columns)


def _data_rows(table: Table, dates: columns.DateColumns, values: Sequence[int]) -> Iterator[Row]:
    """Leave out units, notes and totals. Any other row with a count must have a date."""
    left_out: list[tuple[str, int | None]] = []
    for row in table.rows:
        date = dates.text(row)
        if spelling(date):
            yield row
        elif vocabulary.FOOTNOTE.match(next(filter(None, row.cells), "")):
            continue
        elif any(map(_is_total, row.cells)) and not re.search(r"\d\D+\d|\d{6}", date):
            left_out.append(("This row of totals is left out.", row.line))
        elif date[:1].isdigit() or any(is_count(row.cells[i]) for i in values):
            yield row
        elif any(map(str.isdigit, "".join(row.cells))):
            left_out.append(("This row has no date and no count, and is left out.", row.line))
    table.source.warn_each(left_out, "rows left out")


def _is_total(cell: str) -> bool:
    return fold(cell) in vocabulary.TOTAL or fold(cell.partition(" ")[0]) in vocabulary.TOTAL


def _signal_of_wide(table: Table, options: FileOptions, across: str) -> str:
    signal = options.value_columns[0] if options.value_columns else ""
    if len(options.value_columns) > 1 or "=" in signal or (signal and signal in table.names):
        raise table.source.error(
            f"This table has a column for each {across}, so --value-column can only give its "
            "counts a name, such as deaths."
            + (" If the dates are in one column, pass --date-column." if table.dated else "")
        )
    return signal


def _wide(table: Table, options: FileOptions, stem: str) -> tuple[list[Entry], str]:
    signal = _signal_of_wide(table, options, "date")
    labels = LabelColumns(table, options, set(table.dated), stem)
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
    if vocabulary.FOOTNOTE.match(row.cells[0]) and not row.cells[dated[-1]]:
        return False
    return any(re.search(r"\d", row.cells[i]) for i in dated)
