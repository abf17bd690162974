"""Samples from an approximate posterior, with the log-density under which they were drawn."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from osmc.inference.arrays import Floats
from osmc.schemas.errors import InputError, suggestion
from osmc.surveillance.files.formats.cells import Row
from osmc.surveillance.files.formats.opening import open_grid
from osmc.surveillance.files.layout.fixed_columns import numbers
from osmc.surveillance.files.layout.header import Table, possible_headers, rows_below
from osmc.surveillance.files.layout.vocabulary import fold
from osmc.surveillance.files.options import Warn
from osmc.surveillance.files.source import listing, quote
from osmc.surveillance.files.values.numbers import is_number

LOG_Q = "log_q_theta"
_ROW_NUMBERS = ("", "unnamed0", "indexlevel0")
"""The columns that R and pandas add unasked."""


@dataclass(frozen=True)
class Samples:
    columns: dict[str, Floats]
    log_q: Floats


def read_samples(
    path: Path, log_q_path: Path | None, known: Collection[str], warn: Warn
) -> Samples:
    """`known` are the names that have a prior, as every column must."""
    table = _open(path, known, warn)
    columns = {}
    for place, name in _named(table):
        if name != LOG_Q and name not in known:
            raise table.source.error(
                f"The column {quote(name)} has no prior. {suggestion(name, known)} "
                "Give it a prior, or remove it."
            )
        columns[name] = _numbers(table, place)
    if log_q_path is not None:
        columns[LOG_Q] = _from_second_file(_open(log_q_path, (), warn), columns, path)
    if LOG_Q not in columns:
        raise InputError(
            f"{path} has no column {LOG_Q}, the log-density under which each sample was drawn. "
            "Add it, or name the file that has it with --log-q."
        )
    log_q = columns.pop(LOG_Q)
    if not columns:
        raise table.source.error("There is no column for any parameter. Check the export.")
    return Samples(columns, log_q)


def _from_second_file(table: Table, samples: dict[str, Floats], path: Path) -> Floats:
    places = {name: place for place, name in _named(table)}
    if LOG_Q not in places:
        raise table.source.error(f"There is no column {LOG_Q} among {listing(table.names)}.")
    for name, values in samples.items():
        if len(values) != len(table.rows):
            raise table.source.error(
                f"There are {len(table.rows):,} rows, and {path} has {len(values):,}. "
                "Each sample needs one, in the same order."
            )
        same = np.isclose(_numbers(table, places[name]), values) if name in places else np.True_
        if not same.all():
            raise table.source.error(
                f"{quote(name)} is not as it is in {path}. Put the rows in the same order.",
                table.rows[same.argmin()].line,
            )
    return _numbers(table, places[LOG_Q])


def _open(path: Path, known: Collection[str], warn: Warn) -> Table:
    grid, wanted = open_grid(path, warn), {fold(name) for name in (*known, LOG_Q)}
    counts = [len(wanted.intersection(map(fold, row.cells))) for row in possible_headers(grid)]
    position = int(np.argmax(counts))
    body = rows_below(grid, position, _is_footnote)
    table = Table(grid.source, grid.rows[position], body, grid.separator, dated=[])
    for row in body:
        table.check_width(row)
    return table


def _is_footnote(row: Row) -> bool:
    """Words in one cell. With a number there, the row was cut short."""
    return not any(row.cells[1:]) and " " in row.cells[0] and not is_number(row.cells[0])


def _named(table: Table) -> list[tuple[int, str]]:
    named = [
        (place, LOG_Q if fold(name) == fold(LOG_Q) else name)
        for place, name in enumerate(table.names)
        if fold(name) not in _ROW_NUMBERS
    ]
    names = [name for _, name in named]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise table.source.error(f"Several columns are {listing(repeated)}. Keep one of each.")
    return named


def _numbers(table: Table, place: int) -> Floats:
    # Nearly every file is plain, and the reader that knows other spellings is far slower.
    with suppress(ValueError):
        values = np.array([row.cells[place] for row in table.rows], float)
        if np.isfinite(values).all():
            return values
    return np.array(numbers(table, place))
