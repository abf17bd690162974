"""Telling the caller how far a long read has come."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

Progress = Callable[[int, int], None]
"""Told how many counts are done, and how many there are."""

_T = TypeVar("_T")
_BATCH = 10_000


def tracked(items: Sequence[_T], progress: Progress | None) -> Iterator[_T]:
    for start in range(0, len(items), _BATCH):
        yield from items[start : start + _BATCH]
        if progress:
            progress(min(start + _BATCH, len(items)), len(items))
