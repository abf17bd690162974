"""Quantile forecasts in the format of the hubverse, which forecast hubs share."""

import datetime as dt
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from osmc.schemas.errors import InputError
from osmc.schemas.results import ForecastEvent
from osmc.surveillance.files.source import quote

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

    @property
    def median(self) -> float:
        return self.values[self.levels.index(0.5)]


@dataclass(frozen=True)
class Forecasts:
    """One model's forecasts of one target, whose periods have `days` days."""

    target: str | None
    days: int
    tasks: dict[Task, Quantiles]


def target_name(signal: str, days: int = 7) -> str:
    return f"{_UNITS.get(days, f'{days}-day')} {signal}"


def mislabelling(target: str) -> str | None:
    """What hubs mean by a target's name, if that is not the quantiles of a week's value."""
    meanings = {
        r"\bpeak\b": "about the peak of a season",
        r"\b(rate change|rate trend|categor\w+)\b": "a set of probabilities for categories",
        r"\bcum\b": "a running total",
        r"\bday ahead\b": "a count for one day",
    }
    return next((v for k, v in meanings.items() if re.search(k, target, re.IGNORECASE)), None)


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


def round_file(date: dt.date, model: str) -> str:
    """The name that hubs give to one model's file for one round."""
    if not re.fullmatch(r"[\w+]+-[\w+]+", model, re.ASCII):
        raise InputError(
            f"--model-id {quote(model)} must be TEAM-MODEL: two names of letters, digits and "
            "underscores, with one hyphen between them."
        )
    return f"{date}-{model}.csv"
