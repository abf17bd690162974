"""Quantile forecasts in the format of the hubverse, which forecast hubs share."""

import datetime as dt
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from osmc.schemas.results import ForecastEvent
from osmc.surveillance.files.layout import fixed_columns as fixed
from osmc.surveillance.files.layout.header import Table
from osmc.surveillance.files.options import Warn
from osmc.surveillance.files.saving import unguarded
from osmc.surveillance.files.source import listing, quote

COLUMNS = (
    "reference_date",
    "location",
    "horizon",
    "target",
    "target_end_date",
    "output_type",
    "output_type_id",
    "value",
)

_LEVEL_COLUMN = re.compile(r"q(0[.,]\d+)", re.IGNORECASE)
_OUTPUT_TYPES = ("quantile", "mean", "median", "cdf", "pmf", "sample")
_UNITS = {1: "day", 7: "wk"}


class Task(NamedTuple):
    """One count to forecast: that of the period which ends on `end`."""

    reference_date: dt.date
    location: str
    horizon: int
    end: dt.date

    def __str__(self) -> str:
        return f"{quote(self.location)} from {self.reference_date} at horizon {self.horizon}"


class Quantiles(NamedTuple):
    levels: Sequence[float]
    values: Sequence[float]


@dataclass(frozen=True)
class Forecasts:
    """One model's forecasts of one target, whose periods have `days` days."""

    target: str | None
    days: int
    tasks: dict[Task, Quantiles]


def target_name(signal: str, days: int = 7) -> str:
    return f"{_UNITS.get(days, f'{days}-day')} {signal}"


def rows(target: str, task: Task, quantiles: Quantiles) -> Iterator[Sequence[object]]:
    reference, location, horizon, end = task
    for level, value in zip(*quantiles, strict=True):
        yield reference, location, horizon, target, end, "quantile", level, value


def event_rows(event: ForecastEvent) -> Iterator[Sequence[object]]:
    """A target for each signal and length of period, in which the first period is horizon 0."""
    for signal, predictions in event.signals.items():
        for days in sorted({prediction.days for prediction in predictions}):
            run = sorted((p for p in predictions if p.days == days), key=lambda p: p.date)
            target, first = target_name(signal, days), run[0].date
            for p in run:
                task = Task(first, event.stream, round((p.date - first).days / days), p.date)
                yield from rows(target, task, Quantiles(event.levels, p.quantiles))


def read_forecasts(
    path: Path,
    warn: Warn,
    target: str | None = None,
    model: str | None = None,
    model_flag: str = "--model-id",
) -> Forecasts:
    """A file's quantiles, from a row for each level or from columns named like `q0.025`.

    `target` and `model` choose among several. Other types of output are passed over.
    """
    table = _quantile_rows(fixed.open_table(path, ("reference_date", "location", "horizon"), warn))
    table, _ = _choose(table, ("model_id", "model"), model, model_flag)
    table, target = _choose(table, ("target",), target, "--target")

    tasks = _tasks(table)
    found: dict[Task, dict[float, float]] = {}
    lines: dict[Task, int] = {}
    for levels, values in _quantile_columns(table):
        for row, task, level, value in zip(table.rows, tasks, levels, values, strict=True):
            lines.setdefault(task, row.line)
            if not (0 < level < 1 and math.isfinite(value)):
                raise table.source.error(
                    f"{value:g} at the level {level:g} is not a quantile. A level lies between "
                    "0 and 1, such as 0.975.",
                    row.line,
                )
            if found.setdefault(task, {}).setdefault(round(level, 6), value) != value:
                raise table.source.error(
                    f"The {level:g} quantile of {task} is given twice. Keep one.", row.line
                )
    return Forecasts(target, _period(table, lines, target), _checked(table, found, lines))


def _quantile_rows(table: Table) -> Table:
    if (column := fixed.find_column(table, "output_type")) is None:
        return table
    for row in table.rows:
        if row.cells[column].lower() not in _OUTPUT_TYPES:
            raise table.source.error(
                f"The output_type {quote(row.cells[column])} is none of {listing(_OUTPUT_TYPES)}. "
                "Fix it.",
                row.line,
            )
    if not (kept := [row for row in table.rows if row.cells[column].lower() == "quantile"]):
        raise table.source.error(
            'No row has the output_type "quantile", and only those are scored.'
        )
    return replace(table, rows=kept)


def _choose(
    table: Table, names: Sequence[str], wanted: str | None, flag: str
) -> tuple[Table, str | None]:
    """The rows that have one value in a column, and that value."""
    if (column := fixed.find_column(table, *names)) is None:
        return table, wanted
    present = list(dict.fromkeys(unguarded(row.cells[column]) for row in table.rows))
    if wanted is None and len(present) == 1:
        return table, present[0] or None
    if wanted not in present:
        problem = "There are several" if wanted is None else f"{quote(wanted)} is not among the"
        raise table.source.error(
            f"{problem} values of {table.names[column]}: {listing(present)}. Choose with {flag}."
        )
    kept = [row for row in table.rows if unguarded(row.cells[column]) == wanted]
    return replace(table, rows=kept), wanted


def _tasks(table: Table) -> list[Task]:
    horizons = fixed.numbers(table, table.column("horizon", "The column"))
    for row, horizon in zip(table.rows, horizons, strict=True):
        if not horizon.is_integer():
            raise table.source.error(f"The horizon {horizon:g} is not whole. Fix it.", row.line)
    references = fixed.dates(table, "reference_date")
    locations = map(unguarded, fixed.texts(table, "location"))
    ends = fixed.dates(table, "target_end_date")
    return list(map(Task, references, locations, map(int, horizons), ends))


def _quantile_columns(table: Table) -> Iterator[tuple[list[float], list[float]]]:
    level, value = (fixed.find_column(table, "output_type_id"), fixed.find_column(table, "value"))
    wide = {i: m[1] for i, name in enumerate(table.names) if (m := _LEVEL_COLUMN.fullmatch(name))}
    if level is not None and value is not None:
        yield fixed.numbers(table, level), fixed.numbers(table, value)
    elif not wide:
        raise table.source.error(
            f"There are no quantiles among {listing(table.names)}. They need the columns "
            '"output_type_id" and "value", or a column for each level, named like "q0.025".'
        )
    else:
        for column, text in wide.items():
            yield ([float(text.replace(",", "."))] * len(table.rows), fixed.numbers(table, column))


def _period(table: Table, lines: dict[Task, int], target: str | None) -> int:
    """The days in a period, which is the step from one horizon to the next."""
    steps = Counter((t.end - t.reference_date).days // t.horizon for t in lines if t.horizon)
    days = steps.most_common(1)[0][0] if steps else _days_named(target or "")
    for task, line in lines.items():
        if days < 1 or (task.end - task.reference_date).days != days * task.horizon:
            raise table.source.error(
                f"The target_end_date of {task} is {task.end}. It must be the reference date "
                f"plus {max(days, 1)} days for each horizon, as in the other rows.",
                line,
            )
    return days


def _days_named(target: str) -> int:
    """The reverse of `target_name`. A target with any other name is taken to be weekly."""
    named = re.match(r"(?:(\d+)-)?day ", target)
    return int(named[1] or 1) if named else 7


def _checked(
    table: Table, found: dict[Task, dict[float, float]], lines: dict[Task, int]
) -> dict[Task, Quantiles]:
    levels = sorted({level for quantiles in found.values() for level in quantiles})
    if unpaired := [x for x in (0.5, *levels) if round(1 - x, 6) not in levels]:
        raise table.source.error(
            f"There is no quantile at the level {1 - unpaired[0]:g}. The weighted interval score "
            "needs the median, and levels in pairs such as 0.025 and 0.975."
        )
    checked = {}
    for task, quantiles in found.items():
        if absent := [level for level in levels if level not in quantiles]:
            raise table.source.error(
                f"The forecast of {task} lacks the {absent[0]:g} quantile, which others have. "
                "Scores compare only over the same levels, so add it or remove that forecast.",
                lines[task],
            )
        values = [quantiles[level] for level in levels]
        if any(higher < lower - 1e-6 for lower, higher in pairwise(values)):
            raise table.source.error(
                f"The quantiles of {task} fall as their level rises. Fix them.", lines[task]
            )
        checked[task] = Quantiles(levels, values)
    return checked
