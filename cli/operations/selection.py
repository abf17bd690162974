"""The flags of `osmc streams` that choose streams, and reports within them."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Annotated

from cyclopts import Parameter

from osmc.consumer.admin.inspection import Stream, find_journals, find_stream, list_streams
from osmc.consumer.kafka.connection import Connection
from osmc.schemas.errors import InputError
from osmc.schemas.observation import Observation

Pattern = Annotated[
    str | None,
    Parameter(
        metavar="GLOB",
        help="In place of STREAM, every stream whose name matches, such as 'county *'.",
    ),
]
_Date = Annotated[dt.date | None, Parameter(metavar="DATE")]


@Parameter(name="*", group="Which reports")
@dataclass(frozen=True, kw_only=True)
class ReportFlags:
    signal: Annotated[str | None, Parameter(metavar="NAME")] = None
    """Only those of this signal."""
    date: _Date = None
    """Only those for this date."""
    first: Annotated[_Date, Parameter(name="--from")] = None
    """Only those for this date or a later one."""
    last: Annotated[_Date, Parameter(name="--to")] = None
    """Only those for this date or an earlier one."""
    as_of: _Date = None
    """Only those published on this day. For a report with no as_of, that is its date."""

    def chooses(self, report: Observation) -> bool:
        return (
            self.signal in (None, report.signal)
            and self.date in (None, report.date)
            and self.as_of in (None, report.known_on)
            and (self.first or dt.date.min) <= report.date <= (self.last or dt.date.max)
        )


ALL_REPORTS = ReportFlags()


def check_choice(stream: str | None, pattern: str | None) -> None:
    if (stream is None) == (pattern is None):
        raise InputError("Name one stream, or else pass --pattern, such as --pattern 'county *'.")


def chosen_streams(connection: Connection, stream: str | None, pattern: str | None) -> list[Stream]:
    if stream is not None:
        return [find_stream(connection, stream)[0]]
    existing = (each for each in list_streams(connection) if each.state.observations)
    if not (found := [each for each in existing if fnmatchcase(each.name, pattern or "")]):
        raise InputError(f'No stream matches "{pattern}". Case matters. See "osmc streams".')
    return found


def chosen_reports(
    connection: Connection, stream: str | None, pattern: str | None, flags: ReportFlags
) -> Iterator[Observation]:
    """Raises InputError if there are none."""
    if stream is not None:
        journals = iter([find_stream(connection, stream)[1]])
    else:
        journals = find_journals(connection, lambda name: fnmatchcase(name, pattern or ""))
    reports = (report for journal in journals for report in journal if flags.chooses(report))
    if (first := next(reports, None)) is None:
        raise InputError(
            f'No report of "{stream or pattern}" matches. Case and spaces matter in names. '
            '"osmc streams show" gives a stream\'s signals and dates.'
        )
    yield first
    yield from reports
