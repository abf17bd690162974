"""Every report known for one stream, with all its vintages."""

import datetime as dt
from collections.abc import Iterable, Iterator
from typing import Self

import msgspec

from osmc.schemas import limits
from osmc.schemas.errors import InputError
from osmc.schemas.observation import Observation

ReportKey = tuple[str, dt.date, dt.date]


def report_key(report: Observation) -> ReportKey:
    """Signal, date and `as_of`: a later arrival replaces a report with the same key."""
    return report.signal, report.date, report.known_on


class Extent(msgspec.Struct, frozen=True):
    """Enough of a journal's timeline to tell whether later reports only add dates to it."""

    steps: int
    digest: str


class Journal:
    """One stream's reports. Its results are a function of these and of the settings alone."""

    def __init__(self, stream: str, reports: Iterable[Observation] = ()) -> None:
        self.stream = stream
        self._reports: dict[ReportKey, Observation] = {}
        self._signals: set[str] = set()
        self._first, self._last = dt.date.max, dt.date.min
        for report in reports:
            self.add(report)

    def __len__(self) -> int:
        return len(self._reports)

    def __iter__(self) -> Iterator[Observation]:
        """The reports by signal, date and `as_of`, whatever order they came in."""
        return (self._reports[key] for key in sorted(self._reports))

    def copy(self) -> Self:
        twin = type(self)(self.stream)
        twin._reports, twin._signals = self._reports.copy(), self._signals.copy()
        twin._first, twin._last = self._first, self._last
        return twin

    def rival(self, report: Observation) -> Observation | None:
        """The different report that this one would replace, if there is one."""
        held = self._reports.get(report_key(report))
        return None if held == report else held

    def add(self, report: Observation) -> bool:
        """Keep a report, and say whether it was news. Past a limit, raise and change nothing."""
        key = report_key(report)
        if self._reports.get(key) == report:
            return False
        first, last = min(self._first, report.date), max(self._last, report.date)
        if (last - first).days > limits.SPAN_DAYS:
            raise InputError(
                f'With {report.date}, stream "{self.stream}" would run from {first} to {last}, '
                f"and the limit is {limits.SPAN_DAYS // 366} years. Check the year."
            )
        if report.signal not in self._signals and len(self._signals) >= limits.SIGNALS_PER_STREAM:
            raise InputError(
                f'Stream "{self.stream}" already has {limits.SIGNALS_PER_STREAM} signals, which is '
                f'the limit. Check the spelling of "{report.signal}", or give it its own stream.'
            )
        self._reports[key], self._first, self._last = report, first, last
        self._signals.add(report.signal)
        return True
