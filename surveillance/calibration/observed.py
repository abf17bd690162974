"""The data that samples are weighed against: a table of j, t, cases and deaths, or any counts."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from osmc.inference.arrays import Floats
from osmc.schemas.errors import InputError
from osmc.schemas.observation import Observation
from osmc.surveillance.files import FileOptions, read_observations
from osmc.surveillance.files.checks.consistency import check_streams
from osmc.surveillance.files.formats.opening import Grid, open_file
from osmc.surveillance.files.layout.header import Table, find_table
from osmc.surveillance.files.layout.vocabulary import TOTAL, fold
from osmc.surveillance.files.observations import table_observations
from osmc.surveillance.files.options import Warn
from osmc.surveillance.files.reader import apply_options
from osmc.surveillance.files.source import listing, quote

SIGNALS = ("cases", "deaths")
_STAND_IN_DATE = dt.date(1990, 1, 1)
_STEP = re.compile(r"(-?\d{1,4})(?:[.,]0+)?")


@dataclass(frozen=True)
class Observed:
    """If the file numbers its times and no first date is given, the dates here mean nothing."""

    observations: list[Observation]
    is_dated: bool

    @property
    def locations(self) -> list[str]:
        return _ordered([observation.stream for observation in self.observations])

    @property
    def times(self) -> list[int]:
        """The ordinals of the dates, with the gaps filled if the spacing is regular."""
        days = sorted({observation.date.toordinal() for observation in self.observations})
        gaps = {later - earlier for earlier, later in pairwise(days)}
        if gaps and not any(gap % min(gaps) for gap in gaps):
            return list(range(days[0], days[-1] + 1, min(gaps)))  # a simulator skips no time
        return days

    def tables(self) -> dict[str, dict[str, Floats]]:
        """For each signal and location, a count or NaN for each time."""
        places, locations = {day: place for place, day in enumerate(self.times)}, self.locations
        tables = {
            signal: {location: np.full(len(places), np.nan) for location in locations}
            for signal in dict.fromkeys(observation.signal for observation in self.observations)
        }
        for observation in sorted(self.observations, key=lambda observation: observation.known_on):
            counts = tables[observation.signal][observation.stream]
            value = np.nan if observation.value is None else observation.value
            counts[places[observation.date.toordinal()]] = value
        return tables


def read_observed(
    path: Path,
    options: FileOptions,
    warn: Warn,
    first_date: dt.date | None = None,
    locations: Sequence[str] = (),
) -> Observed:
    """`first_date` is that of the smallest `t`, and `locations` name each `j` in turn."""
    noticed: list[str] = []  # held back, since a file of another kind is opened again
    table = _table_of_j_and_t(path, options, noticed.append)
    if table is None:
        if first_date or locations:
            raise InputError(f"{path} has no columns j and t. Drop --first-date and --location.")
        return Observed(read_observations(path, options, warn), is_dated=True)
    for message in noticed:
        warn(message)
    table = replace(table, source=replace(table.source, on_warning=warn))
    return _from_j_and_t(table, options, first_date, locations)


def _from_j_and_t(
    table: Table, options: FileOptions, first_date: dt.date | None, locations: Sequence[str]
) -> Observed:
    source, j, t = table.source, table.column("j", "j"), table.column("t", "t")
    signals = tuple(name for name in SIGNALS if table.columns_named([name]))
    if not (signals or options.value_columns):
        raise source.error(f"There is no column cases or deaths among {listing(table.names)}.")
    if fold((last := table.rows[-1]).cells[j]) in TOTAL and _is_alone(last.cells[j], table, j):
        source.warn("This row of totals is left out.", table.rows.pop().line)
    is_numbered = _date_the_steps(table, t, first_date, options.days or 1)
    if is_numbered and options.until and not first_date:
        raise source.error("--until needs dates, and t holds numbers. Pass --first-date too.")
    _name_the_locations(table, j, locations)
    options = replace(
        options,
        date_column=table.names[t],
        stream_columns=(table.names[j],),
        value_columns=options.value_columns or signals,
        kinds=options.kinds or ("incident",),
        dated=options.dated or ("end" if is_numbered else None),
    )
    numbered = table_observations(table, options, "", None)
    check_streams(numbered, source)
    observations = [each for _, each in apply_options(numbered, options, source, source.on_warning)]
    if not observations:
        raise source.error("There are no counts. Check the export that made the file.")
    return Observed(observations, is_dated=not is_numbered or first_date is not None)


def _table_of_j_and_t(path: Path, options: FileOptions, warn: Warn) -> Table | None:
    if options.date_column or options.stream_columns or options.stream_name or options.line_list:
        return None
    opened = open_file(path, warn, options.encoding, options.sheet)
    if not isinstance(opened, Grid):
        return None
    table = find_table(opened, ("j", "t", *SIGNALS), options.date_format)
    return table if table.columns_named(["j"]) and table.columns_named(["t"]) else None


def _is_alone(label: str, table: Table, j: int) -> bool:
    """With numbered times, a row of totals has a sum where the date would be missing."""
    return len(table.rows) > 1 and sum(row.cells[j] == label for row in table.rows) == 1


def _date_the_steps(table: Table, t: int, first_date: dt.date | None, days: int) -> bool:
    """If `t` numbers the times, put dates in their place."""
    rows = [row for row in table.rows if row.cells[t]]
    steps = [_STEP.fullmatch(row.cells[t]) for row in rows]
    if sum(map(bool, steps)) <= len(steps) / 2:
        if first_date:
            raise table.source.error("The column t holds dates already. Drop --first-date.")
        return False
    numbers = []
    for row, step in zip(rows, steps, strict=True):
        if step is None:
            raise table.source.error(
                f"t is {quote(row.cells[t])}, and elsewhere a whole number under 10,000. Fix it.",
                row.line,
            )
        numbers.append(int(step[1]))
    first, origin = min(numbers), (first_date or _STAND_IN_DATE).toordinal()
    for row, number in zip(rows, numbers, strict=True):
        ordinal = min(origin + (number - first) * days, dt.date.max.toordinal())
        row.cells[t] = dt.date.fromordinal(ordinal).isoformat()
    return True


def _name_the_locations(table: Table, j: int, names: Sequence[str]) -> None:
    if not names:
        return
    rows = [row for row in table.rows if row.cells[j] and any(row.cells[1:])]
    held = _ordered([row.cells[j] for row in rows])
    if not len(held) == len(names) == len(set(names)):
        raise table.source.error(
            f"j is {listing(held)}, and --location gives {listing(names)}. "
            "Give a different name for each, in that order."
        )
    renamed = dict(zip(held, names, strict=True))
    for row in rows:
        row.cells[j] = renamed[row.cells[j]]


def _ordered(labels: Sequence[str]) -> list[str]:
    """As they first appear, unless they are all numbers."""
    distinct = list(dict.fromkeys(labels))
    return sorted(distinct, key=int) if all(map(str.isdecimal, distinct)) else distinct
