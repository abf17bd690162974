"""Rows as a data frame, whose columns have the same types however few rows there are."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import narwhals as nw
import pyarrow as pa
from msgspec.structs import astuple

from osmc.schemas.results import Summary
from osmc.surveillance.report.csv_tables import TABLES
from osmc.surveillance.report.results_view import Fan, StreamResults

Frame = Any
"""Of the library that the caller's own came from."""
Rows = Iterator[Sequence[object]]

_NAMED_TYPES = {
    pa.string(): (
        "stream name location signal status flags trend sentence alerts unit parameter rule "
        "signals message scenario target output_type model scale"
    ),
    pa.date32(): "date ended observed_date forecast_date reference_date target_end_date",
    pa.int64(): "days forecast_days population denominator sample horizon tasks compared version",
    pa.bool_(): "active within_50 within_95",
}
_TYPES = {name: kind for kind, names in _NAMED_TYPES.items() for name in names.split()}
"""Any other column holds floats."""


def make_frame(columns: Sequence[str], rows: Iterable[Sequence[object]], backend: str) -> Frame:
    cells = list(zip(*rows, strict=True)) or [()] * len(columns)
    arrays = {
        name: pa.array(values, _TYPES.get(name, pa.float64()))
        for name, values in zip(columns, cells, strict=True)
    }
    frame = nw.from_native(pa.table(arrays))
    library = nw.Implementation.from_string(backend)
    if library.is_pandas_like():
        # It has no type for dates, and would hold them as objects.
        frame = frame.with_columns(nw.selectors.by_dtype(nw.Date).cast(nw.Datetime("us")))
    return nw.from_arrow(frame.to_native(), backend=library).to_native()  # type: ignore[arg-type]


def _rt(results: StreamResults) -> Rows:
    for e in results.posteriors:
        rt = astuple(e.rt) if e.rt else [None] * len(Summary.__struct_fields__)
        yield e.stream, e.date, e.status, *rt, e.p_growing, e.doubling_days, " ".join(e.flags)


def _forecast(results: StreamResults) -> Rows:
    if e := results.forecast:
        for signal, predictions in e.signals.items():
            for each in sorted(predictions, key=lambda each: (each.days, each.date)):
                period = each.date, signal, each.days, e.status
                yield e.stream, *period, *results.fan(each), e.units.get(signal, "count")


RUN_TABLES: dict[str, tuple[Sequence[str], Callable[[StreamResults], Rows]]] = {
    "rt": (
        (
            *("stream", "date", "status", *Summary.__struct_fields__),
            *("p_growing", "doubling_days", "flags"),
        ),
        _rt,
    ),
    "rt_smoothed": (("stream", "date", *Summary.__struct_fields__), TABLES["rt_smoothed.csv"][1]),
    "forecast": (("stream", "date", "signal", "days", "status", *Fan._fields, "unit"), _forecast),
    "nowcast": TABLES["nowcasts.csv"],
    **{n: TABLES[f"{n}.csv"] for n in ("summary", "counts", "parameters", "alerts")},
}
