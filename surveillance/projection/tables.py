"""Projections as tidy tables. The column `scenario` is empty in the rows of the forecast itself."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from osmc.schemas.results import LEVELS
from osmc.surveillance.projection.scenarios import Scenario
from osmc.surveillance.projection.streams import Projection
from osmc.surveillance.results.summaries import quantiles, rounded

Rows = Iterator[Sequence[object]]


class ProjectionTable(NamedTuple):
    own_columns: tuple[str, ...]
    own_rows: Callable[[Projection, Scenario | None], Rows]

    @property
    def columns(self) -> tuple[str, ...]:
        return "stream", "signal", "status", "scenario", *self.own_columns

    def rows(self, projection: Projection) -> Rows:
        for scenario in projection.runs:
            key = projection.stream, projection.signal, projection.status
            for row in self.own_rows(projection, scenario):
                yield *key, str(scenario) if scenario else None, *row


def _samples(projection: Projection, scenario: Scenario | None) -> Rows:
    run = projection.runs[scenario]
    for number, path in enumerate(rounded(run.draws[:, projection.samples].T).tolist(), 1):
        yield from ((number, *row) for row in zip(run.ends, run.days, path, strict=True))


def _quantiles(projection: Projection, scenario: Scenario | None) -> Rows:
    run = projection.runs[scenario]
    table = rounded(quantiles(run.draws, LEVELS)).tolist()
    for end, days, values in zip(run.ends, run.days, table, strict=True):
        yield from ((end, days, *row) for row in zip(LEVELS, values, strict=True))


def _peak_week(projection: Projection, scenario: Scenario | None) -> Rows:
    season = projection.season(scenario)
    return zip(season.ends, season.days, season.peak_chances().tolist(), strict=True)


def _peak_size(projection: Projection, scenario: Scenario | None) -> Rows:
    sizes = projection.season(scenario).peak_sizes()
    return zip(LEVELS, rounded(quantiles(sizes[None], LEVELS))[0].tolist(), strict=True)


def _exceedance(projection: Projection, scenario: Scenario | None) -> Rows:
    if (threshold := projection.threshold) is not None:
        run = projection.runs[scenario]
        chances = (each.tolist() for each in run.exceedance(threshold))
        for end, days, then, by_then in zip(run.ends, run.days, *chances, strict=True):
            yield end, days, threshold, then, by_then


TABLES = {
    "samples": ProjectionTable(("sample", "date", "days", "value"), _samples),
    "quantiles": ProjectionTable(("date", "days", "level", "value"), _quantiles),
    "peak_week": ProjectionTable(("date", "days", "probability"), _peak_week),
    "peak_size": ProjectionTable(("level", "value"), _peak_size),
    "exceedance": ProjectionTable(
        ("date", "days", "threshold", "probability", "cumulative_probability"), _exceedance
    ),
}

SUMMARY = ("run", "last week (95%)", "peak (95%)", "likeliest peak week", "reaches threshold")


def summary_rows(projection: Projection) -> list[list[str]]:
    """A line of text for each run, under the headings `SUMMARY`."""
    rows = []
    for scenario, run in projection.runs.items():
        season, threshold = projection.season(scenario), projection.threshold
        chances = season.peak_chances()
        at = int(chances.argmax())
        week = f"{season.ends[at]}{' or later' * (at == len(chances) - 1)} ({_chance(chances[at])})"
        intervals = (
            "{} ({} to {})".format(*map(_number, quantiles(draws[None], (0.5, 0.025, 0.975))[0]))
            for draws in (run.draws[-1], season.peak_sizes())
        )
        reaches = "-"
        if threshold is not None:
            reaches = f"{_chance(run.exceedance(threshold)[1][-1])} for {_number(threshold)}"
        rows.append([label(scenario), *intervals, week, reaches])
    return rows


def label(scenario: Scenario | None) -> str:
    return f"scenario: {scenario}" if scenario else "forecast"


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _chance(chance: float) -> str:
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"
