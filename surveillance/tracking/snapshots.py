"""A stream's inference as it stood on its newest date, and on a few before, for rewinds."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from osmc.inference.smc2.state import SMC2State
from osmc.surveillance.results.episodes import AlertState

STRIDES = (8, 32, 128)
"""The last two multiples of each are kept, so a rewind replays little more than it must."""


@dataclass(frozen=True)
class Snapshot:
    """The inference after one date.

    Attributes:
        digest: Of the settings and the counts that led to it.
        since: The day on which its states were last drawn afresh.
        alerts: What the alerts remember, or None if no events were made on the way to it.
    """

    digest: str
    state: SMC2State
    since: int
    alerts: AlertState | None


@dataclass(frozen=True)
class StreamSnapshots:
    """Snapshots, oldest first. They only save time: the journal can give them all again.

    Attributes:
        rewinds: Whether the stream is known to revise its past, which makes old ones worth keeping.
    """

    kept: tuple[Snapshot, ...] = ()
    rewinds: bool = False

    @property
    def newest(self) -> Snapshot:
        return self.kept[-1]

    @property
    def step(self) -> int:
        return self.newest.state.step if self.kept else 0

    @functools.cached_property
    def nbytes(self) -> int:
        """An array that several snapshots share counts once."""
        return sum({id(a): a.nbytes for s in self.kept for a in _arrays(s.state)}.values())


def worth_keeping(step: int, last: int) -> bool:
    return any(step % stride == 0 and last - step < 2 * stride for stride in STRIDES)


def _arrays(part: object) -> Iterator[NDArray[Any]]:
    if isinstance(part, np.ndarray):
        yield part
    elif isinstance(part, Mapping):
        for each in part.values():
            yield from _arrays(each)
    elif is_dataclass(part):
        for field in fields(part):
            yield from _arrays(getattr(part, field.name))
