"""A stream's inference as it stood on some dates, and which of those dates are worth keeping.

Snapshots only save time: the journal can give them all again. A plain step costs less than writing
a snapshot does, so only one in several is stored as a checkpoint, and the steps since are run
again.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from osmc.inference.smc2.state import SMC2State
from osmc.surveillance.results.episodes import AlertState

CHECKPOINT_STEPS = 4
"""The fewest dates between checkpoints, apart from rejuvenations, which are costly to repeat."""
PARTICLES_PER_STEP = 2200
"""A built-in model's checkpoint has about a third of a megabyte for so many."""
STORED_BYTES = 3_000_000
"""A stream's older checkpoints are dropped while its checkpoints are larger than this in all."""
STORED_STRIDE = 32
"""A stream that revises its past keeps the first checkpoint in each of its last two such spans."""
STRIDES = (8, 32, 128)
"""In memory, the last two multiples of each are kept, so that a rewind replays few dates."""


@dataclass(frozen=True)
class Snapshot:
    """The inference after one date.

    Attributes:
        digest: Of the settings and the counts that led to it.
        since: The day on which its states were last drawn afresh.
        alerts: What the alerts remember, or None if they were not followed on the way to it.
    """

    digest: str
    state: SMC2State
    since: int
    alerts: AlertState | None

    @property
    def step(self) -> int:
        return self.state.step

    def load(self) -> "Snapshot":
        return self


class StoredSnapshot(Protocol):
    """A checkpoint, which is read only if nothing nearer applies."""

    @property
    def step(self) -> int: ...
    @property
    def digest(self) -> str: ...
    @property
    def nbytes(self) -> int: ...

    def load(self) -> Snapshot | None:
        """None if it cannot be had."""


class _Sized(Protocol):
    @property
    def step(self) -> int: ...
    @property
    def nbytes(self) -> int: ...


Stored = TypeVar("Stored", bound=_Sized)


@dataclass(frozen=True)
class StreamSnapshots:
    """Snapshots in memory, oldest first.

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
        return self.newest.step if self.kept else 0

    @cached_property
    def nbytes(self) -> int:
        """An array that several snapshots share counts once."""
        return sum({id(a): a.nbytes for s in self.kept for a in _arrays(s.state)}.values())


def checkpoint_steps(state: SMC2State) -> int:
    """Larger checkpoints come less often, up to a point, so that a date writes about as much."""
    steps = state.thetas.filters.weights.size // PARTICLES_PER_STEP
    return min(max(steps, CHECKPOINT_STEPS), 2 * CHECKPOINT_STEPS)


def worth_keeping(step: int, last: int) -> bool:
    return any(step % stride == 0 and last - step < 2 * stride for stride in STRIDES)


def worth_storing(stored: Sequence[Stored], rewinds: bool) -> list[Stored]:
    """Of a stream's checkpoints that still apply, oldest first, those to keep."""
    firsts = {each.step // STORED_STRIDE: each for each in reversed(stored)} if rewinds else {}
    kept = [each for each in [*firsts.values()][1::-1] if each is not stored[-1]] + [*stored[-1:]]
    while len(kept) > 1 and sum(each.nbytes for each in kept) > STORED_BYTES:
        del kept[0]
    return kept


def _arrays(part: object) -> Iterator[NDArray[Any]]:
    if isinstance(part, np.ndarray):
        yield part
    elif isinstance(part, Mapping):
        for each in part.values():
            yield from _arrays(each)
    elif is_dataclass(part):
        for field in fields(part):
            yield from _arrays(getattr(part, field.name))
