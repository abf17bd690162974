"""A stream's inference as it stood on its newest date, and on a few before, for rewinds."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self, get_type_hints

import msgspec
import numpy as np
from numpy.typing import NDArray

from osmc.inference.population import Population
from osmc.surveillance.tracking.alerts import Watch

STRIDES = (8, 32, 128)
"""The last two multiples of each are kept, so a rewind replays little more than it must."""

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Snapshot:
    """The inference after one date.

    Attributes:
        digest: Of the settings and the counts that led to it.
        since: The day on which its states were last drawn afresh.
        watch: What the alerts remember, or None if no events were made on the way to it.
    """

    digest: str
    state: Population
    since: int
    watch: Watch | None


@dataclass(frozen=True)
class Particles:
    """Snapshots, oldest first. They only save time: any results can be had again from the reports.

    Attributes:
        rewinds: Whether the stream is known to revise its past, which makes old ones worth keeping.
    """

    snapshots: tuple[Snapshot, ...] = ()
    rewinds: bool = False

    @property
    def step(self) -> int:
        return self.snapshots[-1].state.step if self.snapshots else 0

    @functools.cached_property
    def nbytes(self) -> int:
        arrays: dict[int, tuple[str, NDArray[Any]]] = {}
        for snapshot in self.snapshots:
            _flatten(snapshot.state, arrays)
        return sum(array.nbytes for _, array in arrays.values())

    def to_arrays(self) -> Arrays:
        """Plain arrays, of which "layout" is JSON that says how the others fit together."""
        arrays: dict[int, tuple[str, NDArray[Any]]] = {}
        stored = [
            _Stored(each.digest, _flatten(each.state, arrays), each.since, each.watch)
            for each in self.snapshots
        ]
        packed: Arrays = {}
        types = {name: _pack(name, array, packed) for name, array in arrays.values()}
        layout = msgspec.json.encode(_Layout(stored, self.rewinds, types))
        return packed | {"layout": np.frombuffer(layout, np.uint8)}

    @classmethod
    def from_arrays(cls, packed: Mapping[str, NDArray[Any]]) -> Self:
        layout = msgspec.json.decode(packed["layout"].tobytes(), type=_Layout)
        arrays = {name: _unpack(name, planes, packed) for name, planes in layout.planes.items()}
        snapshots = (
            Snapshot(each.digest, _rebuild(Population, each.state, arrays), each.since, each.watch)
            for each in layout.snapshots
        )
        return cls(tuple(snapshots), layout.rewinds)


def worth_keeping(step: int, last: int) -> bool:
    return any(step % stride == 0 and last - step < 2 * stride for stride in STRIDES)


class _Stored(msgspec.Struct):
    digest: str
    state: Any
    since: int
    watch: Watch | None


class _Layout(msgspec.Struct):
    snapshots: list[_Stored]
    rewinds: bool
    planes: dict[str, int]


def _flatten(value: Any, arrays: dict[int, tuple[str, NDArray[Any]]]) -> Any:
    """The value for JSON, with a name for each array. One that snapshots share is kept once."""
    if isinstance(value, np.ndarray):
        return arrays.setdefault(id(value), (f"a{len(arrays)}", value))[0]
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {name: _flatten(part, arrays) for name, part in value.items()}
    return value.item() if isinstance(value, np.generic) else value


def _rebuild(kind: Any, stored: Any, arrays: Arrays) -> Any:
    if isinstance(stored, str):
        return arrays[stored]
    if not isinstance(stored, dict):
        return stored
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        kinds = _field_types(kind)
        return kind(**{name: _rebuild(kinds[name], part, arrays) for name, part in stored.items()})
    return {name: _rebuild(None, part, arrays) for name, part in stored.items()}


_field_types = functools.cache(get_type_hints)


def _pack(name: str, array: NDArray[Any], packed: Arrays) -> int:
    """Store a large array of states one state at a time, each as narrow as loses nothing."""
    if array.ndim != 3 or array.dtype != np.float64 or not array.size:
        packed[name] = array
        return 0
    for index, plane in enumerate(array):
        packed[f"{name}.{index}"] = _narrowed(plane)
    return len(array)


def _narrowed(plane: NDArray[np.float64]) -> NDArray[Any]:
    top = plane.max()
    if not (plane.min() >= 0 and top < 2**32 and top == int(top)):
        return plane
    narrow = plane.astype(np.min_scalar_type(int(top)))
    same = np.array_equal(narrow.astype(np.float64).view(np.uint64), plane.view(np.uint64))
    return narrow if same else plane


def _unpack(name: str, planes: int, packed: Mapping[str, NDArray[Any]]) -> NDArray[Any]:
    if not planes:
        return packed[name]
    return np.stack([packed[f"{name}.{index}"] for index in range(planes)], dtype=np.float64)
