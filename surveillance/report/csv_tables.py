"""Current results as CSV tables, for spreadsheets, R and pandas."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from msgspec.structs import astuple

from osmc.schemas.results import EssEvent, Result, Summary
from osmc.surveillance.evaluation import hubverse
from osmc.surveillance.files.saving import replacing, table_writer
from osmc.surveillance.report import verdict
from osmc.surveillance.report.results_view import StreamResults

Rows = Iterator[Sequence[object]]

_SUMMARY = Summary.__struct_fields__
_ESS = [name for name in EssEvent.__struct_fields__ if name not in Result.__struct_fields__]


def write_tables(
    folder: Path,
    streams: Iterable[StreamResults],
    on_stream: Callable[[int], None] = lambda done: None,
) -> None:
    """Write every table, even an empty one, so that none is left over from an earlier run."""
    with ExitStack() as stack:
        writers = [
            (table_writer(stack.enter_context(replacing(folder / name)), columns), rows)
            for name, (columns, rows) in TABLES.items()
        ]
        for done, results in enumerate(streams, 1):
            for write, rows in writers:
                write(rows(results))
            on_stream(done)


def _columns(*prefixes: str) -> list[str]:
    return [f"{prefix}_{field}" for prefix in prefixes for field in _SUMMARY]


def _cells(*summaries: Summary | None) -> list[object]:
    return [cell for s in summaries for cell in (astuple(s) if s else [None] * len(_SUMMARY))]


def _summary(results: StreamResults) -> Rows:
    e = results.latest
    alerts = " ".join(results.active_rules)
    words = verdict.trend(e), verdict.sentence(e, results.forecast)
    yield e.stream, e.date, e.status, *words, alerts, e.p_growing, *_cells(e.rt)


def _posterior(results: StreamResults) -> Rows:
    for e in results.posteriors:
        numbers = e.p_growing, e.doubling_days, e.log_evidence
        summaries = _cells(e.rt, e.growth_rate, e.infections)
        yield e.stream, e.date, e.status, " ".join(e.flags), *numbers, *summaries


def _rt_smoothed(results: StreamResults) -> Rows:
    for date, rt in results.smoothed_rt().items():
        yield results.name, date, *_cells(rt)


def _counts(results: StreamResults) -> Rows:
    for e in results.posteriors:
        for signal, fit in e.signals.items():
            numbers = fit.days, fit.observed, fit.below, fit.completeness, fit.crps
            summaries = _cells(fit.fitted, fit.predicted)
            yield e.stream, e.date, signal, *numbers, *summaries, fit.unit, fit.denominator


def _parameters(results: StreamResults) -> Rows:
    for e in results.posteriors:
        yield from ((e.stream, e.date, name, *_cells(s)) for name, s in e.parameters.items())


def _priors(results: StreamResults) -> Rows:
    for name, prior in (results.posteriors[0].priors or {}).items():
        yield results.name, name, *_cells(prior)


def _states(results: StreamResults) -> Rows:
    for e in results.posteriors:
        yield from ((e.stream, e.date, name, *_cells(s)) for name, s in e.states.items())


def _ess(results: StreamResults) -> Rows:
    for e in results.ess:
        yield e.stream, e.date, *(getattr(e, name) for name in _ESS)


def _forecasts(results: StreamResults) -> Rows:
    if results.forecast:
        yield from hubverse.event_rows(results.forecast)


def _alerts(results: StreamResults) -> Rows:
    for e in results.alerts:
        yield e.stream, e.date, e.rule, " ".join(e.signals), e.active, e.ended, e.message


_KEY = ("stream", "date")
TABLES: dict[str, tuple[Sequence[str], Callable[[StreamResults], Rows]]] = {
    "summary.csv": (
        (*_KEY, "status", "trend", "sentence", "alerts", "p_growing", *_columns("rt")),
        _summary,
    ),
    "posterior.csv": (
        (
            *(*_KEY, "status", "flags", "p_growing", "doubling_days", "log_evidence"),
            *_columns("rt", "growth_rate", "infections"),
        ),
        _posterior,
    ),
    "rt_smoothed.csv": ((*_KEY, *_columns("rt")), _rt_smoothed),
    "counts.csv": (
        (
            *(*_KEY, "signal", "days", "observed", "below", "completeness", "crps"),
            *(*_columns("fitted", "predicted"), "unit", "denominator"),
        ),
        _counts,
    ),
    "parameters.csv": ((*_KEY, "parameter", *_SUMMARY), _parameters),
    "priors.csv": (("stream", "parameter", *_SUMMARY), _priors),
    "states.csv": ((*_KEY, "state", *_SUMMARY), _states),
    "ess.csv": ((*_KEY, *_ESS), _ess),
    "forecasts.csv": (hubverse.COLUMNS, _forecasts),
    "alerts.csv": ((*_KEY, "rule", "signals", "active", "ended", "message"), _alerts),
}
