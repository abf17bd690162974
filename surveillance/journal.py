"""Every observation known for one stream, with all its vintages."""

import datetime as dt
from collections.abc import Iterable, Iterator
from typing import Self

import msgspec

from osmc.schemas import limits
from osmc.schemas.errors import InputError
from osmc.schemas.observation import Observation

ObservationKey = tuple[str, dt.date, dt.date]


def observation_key(observation: Observation) -> ObservationKey:
    """Signal, date and `as_of`: a later arrival replaces an observation with the same key."""
    return observation.signal, observation.date, observation.known_on


class TimelineDigest(msgspec.Struct, frozen=True):
    """Enough of a journal's timeline to tell whether later observations only add dates to it."""

    steps: int
    digest: str


class Journal:
    """One stream's observations. Its results are a function of these and of the settings alone."""

    def __init__(self, stream: str, observations: Iterable[Observation] = ()) -> None:
        self.stream = stream
        self._reports: dict[ObservationKey, Observation] = {}
        self._signals: set[str] = set()
        self._first, self._last = dt.date.max, dt.date.min
        for observation in observations:
            self.add(observation)

    def __len__(self) -> int:
        return len(self._reports)

    def __iter__(self) -> Iterator[Observation]:
        """The observations by signal, date and `as_of`, whatever order they came in."""
        return (self._reports[key] for key in sorted(self._reports))

    def copy(self) -> Self:
        twin = type(self)(self.stream)
        twin._reports, twin._signals = self._reports.copy(), self._signals.copy()
        twin._first, twin._last = self._first, self._last
        return twin

    def rival(self, observation: Observation) -> Observation | None:
        """The different observation that this one would replace, if there is one."""
        held = self._reports.get(observation_key(observation))
        return None if held == observation else held

    def add(self, observation: Observation) -> bool:
        """Keep an observation, and say if it is new. Past a limit, raise and change nothing."""
        key = observation_key(observation)
        if self._reports.get(key) == observation:
            return False
        first, last = min(self._first, observation.date), max(self._last, observation.date)
        if (last - first).days > limits.SPAN_DAYS:
            raise InputError(
                f'With {observation.date}, stream "{self.stream}" would run from {first} to '
                f"{last}, and the limit is {limits.SPAN_DAYS // 366} years. Check the year."
            )
        if (
            observation.signal not in self._signals
            and len(self._signals) >= limits.SIGNALS_PER_STREAM
        ):
            raise InputError(
                f'Stream "{self.stream}" already has {limits.SIGNALS_PER_STREAM} signals, which is '
                f'the limit. Check the spelling of "{observation.signal}", or use another stream.'
            )
        self._reports[key], self._first, self._last = observation, first, last
        self._signals.add(observation.signal)
        return True
