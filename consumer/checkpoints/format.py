"""The checkpoint's schema, format 1: a stream's snapshots as bytes.

A checkpoint is a line that gives the format, a line of JSON with each array's type and shape, and
then the arrays' bytes. (An .npz would take a third as long to write and read as an update takes.)
The last array, "layout", is JSON that says how the others fit together.

The `_Stored` classes are that JSON. Their field names are the format, and must not follow a rename
in the code. A field with a default may be added. Any other change needs a new `FORMAT`, and a
reader for the old one.
"""

import datetime as dt
import math
import re
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from osmc.consumer import halts
from osmc.inference.filtering.tasks import Filters
from osmc.inference.model.series import Series
from osmc.inference.smc2.anchor import Anchor
from osmc.inference.smc2.state import SMC2State, Thetas
from osmc.schemas.results import Episode, Rule
from osmc.surveillance.results.episodes import AlertState, RaisedAlert
from osmc.surveillance.tracking.snapshots import Snapshot, StreamSnapshots

FORMAT = 1

_HEADER = re.compile(rb"osmc checkpoint (\d+)\n")

_Name = str
"""Of an array. One that several snapshots share is stored once."""
_Arrays = dict[_Name, NDArray[Any]]
_Contents = dict[_Name, tuple[str, tuple[int, ...]]]


class _StoredFilters(msgspec.Struct):
    x: _Name
    weights: _Name
    trail: _Name


class _StoredThetas(msgspec.Struct):
    z: _Name
    values: _Name
    filters: _StoredFilters
    log_likelihood: _Name


class _StoredAnchor(msgspec.Struct):
    time: int
    z: _Name
    weights: _Name
    retained: float
    donors: _Name
    clouds: _Name
    trail: _Name


class _StoredSeries(msgspec.Struct):
    start: int
    y: _Name
    below: _Name
    opens: _Name
    covariates: dict[str, _Name]


class _StoredInference(msgspec.Struct):
    step: int
    thetas: _StoredThetas
    log_weights: _Name
    log_evidence: float
    anchor: _StoredAnchor
    next_anchor: _StoredAnchor
    series: _StoredSeries
    forgotten_until: int


class _StoredEpisode(msgspec.Struct):
    rule: Rule
    date: dt.date
    ended: dt.date | None
    signals: tuple[str, ...]


class _StoredAlert(msgspec.Struct):
    episode: _StoredEpisode
    message: str


class _StoredAlerts(msgspec.Struct, omit_defaults=True):
    raised: list[_StoredAlert]
    growing_days: int
    surprised: dt.date | None
    date: dt.date | None
    rules: str = ""


class _StoredSnapshot(msgspec.Struct):
    digest: str
    state: _StoredInference
    since: int
    watch: _StoredAlerts | None


class _StoredLayout(msgspec.Struct):
    """`planes` gives the number of parts, NAME.0 and so on, that an array was cut into, or 0."""

    snapshots: list[_StoredSnapshot]
    rewinds: bool
    planes: dict[_Name, int]


def encode(snapshots: StreamSnapshots) -> bytes:
    writer = _Writer()
    stored = [writer.snapshot(each) for each in snapshots.kept]
    layout = msgspec.json.encode(_StoredLayout(stored, snapshots.rewinds, writer.planes))
    arrays = writer.arrays | {"layout": np.frombuffer(layout, np.uint8)}
    contents = {name: (array.dtype.str, array.shape) for name, array in arrays.items()}
    header = b"osmc checkpoint %d\n%b\n" % (FORMAT, msgspec.json.encode(contents))
    return b"".join([header, *(array.ravel().data for array in arrays.values())])


def decode(data: bytes) -> StreamSnapshots:
    if not (header := _HEADER.match(data)):
        raise ValueError("it is not a checkpoint")
    if (found := int(header[1])) > FORMAT:
        raise halts.newer_format("It", found, FORMAT)
    parts, start = {}, data.index(b"\n", header.end()) + 1
    contents = msgspec.json.decode(data[header.end() : start], type=_Contents)
    for name, (kind, shape) in contents.items():
        # The copy is aligned and writable, as the kernels expect, and lets the blob go.
        parts[name] = np.frombuffer(data, kind, math.prod(shape), start).reshape(shape).copy()
        start += parts[name].nbytes
    layout = msgspec.json.decode(parts["layout"].tobytes(), type=_StoredLayout)
    arrays = {name: _joined(name, planes, parts) for name, planes in layout.planes.items()}
    snapshots = tuple(_read_snapshot(each, arrays) for each in layout.snapshots)
    return StreamSnapshots(snapshots, layout.rewinds)


class _Writer:
    """Gives the stored form of snapshots, and collects the arrays that it names."""

    def __init__(self) -> None:
        self.arrays: _Arrays = {}
        self.planes: dict[_Name, int] = {}
        self._names: dict[int, _Name] = {}

    def snapshot(self, snapshot: Snapshot) -> _StoredSnapshot:
        state, alerts = snapshot.state, snapshot.alerts
        inference = _StoredInference(
            step=state.step,
            thetas=self._thetas(state.thetas),
            log_weights=self._array(state.log_weights),
            log_evidence=float(state.log_evidence),
            anchor=self._anchor(state.anchor),
            next_anchor=self._anchor(state.next_anchor),
            series=self._series(state.series),
            forgotten_until=int(state.forgotten_until),
        )
        watch = _write_alerts(alerts) if alerts else None
        return _StoredSnapshot(snapshot.digest, inference, snapshot.since, watch)

    def _thetas(self, thetas: Thetas) -> _StoredThetas:
        filters, name = thetas.filters, self._array
        return _StoredThetas(
            z=name(thetas.z),
            values=name(thetas.values),
            filters=_StoredFilters(
                name(filters.x), name(filters.weights), name(filters.rt_history)
            ),
            log_likelihood=name(thetas.log_likelihood),
        )

    def _anchor(self, anchor: Anchor) -> _StoredAnchor:
        return _StoredAnchor(
            time=int(anchor.time),
            z=self._array(anchor.z),
            weights=self._array(anchor.weights),
            retained=float(anchor.retained),
            donors=self._array(anchor.donors),
            clouds=self._array(anchor.clouds),
            trail=self._array(anchor.rt_history),
        )

    def _series(self, series: Series) -> _StoredSeries:
        y, below, opens = (
            self._array(series.y),
            self._array(series.below),
            self._array(series.opens),
        )
        covariates = {name: self._array(values) for name, values in series.covariates.items()}
        return _StoredSeries(int(series.start), y, below, opens, covariates)

    def _array(self, array: NDArray[Any]) -> _Name:
        """An array of states is stored one state at a time, each as narrow as loses nothing."""
        if name := self._names.get(id(array)):
            return name
        self._names[id(array)] = name = f"a{len(self._names)}"
        is_states = array.ndim == 3 and array.dtype == np.float64 and array.size
        self.planes[name] = len(array) if is_states else 0
        if is_states:
            self.arrays |= {f"{name}.{at}": _narrowed(plane) for at, plane in enumerate(array)}
        else:
            self.arrays[name] = array
        return name


def _narrowed(plane: NDArray[np.float64]) -> NDArray[Any]:
    top = plane.max()
    if not (plane.min() >= 0 and top < 2**32 and top == int(top)):
        return plane
    narrow = plane.astype(np.min_scalar_type(int(top)))
    same = np.array_equal(narrow.astype(np.float64).view(np.uint64), plane.view(np.uint64))
    return narrow if same else plane


def _joined(name: _Name, planes: int, parts: Mapping[_Name, NDArray[Any]]) -> NDArray[Any]:
    if not planes:
        return parts[name]
    return np.stack([parts[f"{name}.{at}"] for at in range(planes)], dtype=np.float64)


def _write_alerts(alerts: AlertState) -> _StoredAlerts:
    def episode(of: Episode) -> _StoredEpisode:
        return _StoredEpisode(of.rule, of.date, of.ended, of.signals)

    raised = [_StoredAlert(episode(each.episode), each.message) for each in alerts.raised]
    return _StoredAlerts(raised, alerts.growing_days, alerts.surprised, alerts.date, alerts.rules)


def _read_alerts(stored: _StoredAlerts) -> AlertState:
    def episode(of: _StoredEpisode) -> Episode:
        return Episode(of.rule, of.date, of.ended, of.signals)

    raised = tuple(RaisedAlert(episode(each.episode), each.message) for each in stored.raised)
    return AlertState(raised, stored.growing_days, stored.surprised, stored.date, stored.rules)


def _read_snapshot(stored: _StoredSnapshot, arrays: _Arrays) -> Snapshot:
    inference = stored.state
    state = SMC2State(
        step=inference.step,
        thetas=_read_thetas(inference.thetas, arrays),
        log_weights=arrays[inference.log_weights],
        log_evidence=inference.log_evidence,
        anchor=_read_anchor(inference.anchor, arrays),
        next_anchor=_read_anchor(inference.next_anchor, arrays),
        series=_read_series(inference.series, arrays),
        forgotten_until=inference.forgotten_until,
    )
    alerts = _read_alerts(stored.watch) if stored.watch else None
    return Snapshot(stored.digest, state, stored.since, alerts)


def _read_thetas(stored: _StoredThetas, arrays: _Arrays) -> Thetas:
    filters = stored.filters
    return Thetas(
        z=arrays[stored.z],
        values=arrays[stored.values],
        filters=Filters(arrays[filters.x], arrays[filters.weights], arrays[filters.trail]),
        log_likelihood=arrays[stored.log_likelihood],
    )


def _read_anchor(stored: _StoredAnchor, arrays: _Arrays) -> Anchor:
    return Anchor(
        time=stored.time,
        z=arrays[stored.z],
        weights=arrays[stored.weights],
        retained=stored.retained,
        donors=arrays[stored.donors],
        clouds=arrays[stored.clouds],
        rt_history=arrays[stored.trail],
    )


def _read_series(stored: _StoredSeries, arrays: _Arrays) -> Series:
    y, below, opens = (arrays[name] for name in (stored.y, stored.below, stored.opens))
    covariates = {key: arrays[name] for key, name in stored.covariates.items()}
    return Series(stored.start, y, below, opens, covariates)
