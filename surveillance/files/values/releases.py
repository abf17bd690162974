"""The day on which each count became known."""

import datetime as dt
from collections.abc import Mapping, Sequence

from osmc.surveillance.files.layout.labels import Entry
from osmc.surveillance.files.source import Source
from osmc.surveillance.files.values.date_spacing import periods_on
from osmc.surveillance.files.values.dates import DateSpan

Timed = tuple[Entry, DateSpan]


def read_releases(
    rows: Sequence[Timed], dates: Mapping[str, DateSpan], source: Source
) -> list[dt.date | None]:
    """From each row's delay, or else its `as_of`."""
    releases: list[dt.date | None] = []
    for entry, period in rows:
        if entry.delay is None:
            releases.append(dates[entry.labels.as_of].end if entry.labels.as_of else None)
            continue
        days = entry.delay.unit_days or period.days or 1
        try:
            releases.append(periods_on(period.end, days, entry.delay.steps).end)
        except (ValueError, OverflowError):
            raise source.error(
                "This is in the future. Check its year.", entry.labels.line
            ) from None
    return releases


def case_reports(
    rows: Sequence[Timed], reports: Sequence[dt.date | None], source: Source
) -> list[dt.date | None]:
    """The day from which each case of a line list counts, or None to leave it out.

    That is never before its period's end, since a part of a week would pass for a low week.
    """
    newest = max(filter(None, reports))
    counted: list[dt.date | None] = []
    blank, early, unfinished = [], [], []
    for (entry, period), report in zip(rows, reports, strict=True):
        alike, days = (entry.labels.line, entry.rows), period.days or 1
        is_left_out = period.end > newest and (report is not None or days > 1)
        counted.append(None if is_left_out else max(report or period.end, period.end))
        is_early = report is not None and (period.end - report).days >= days
        if is_left_out:
            unfinished.append((alike, is_early))
        elif report is None:
            blank.append(alike)
        elif is_early:
            early.append(alike)
    backward = early + [alike for alike, is_early in unfinished if is_early]
    if sum(count for _, count in backward) > sum(entry.rows for entry, _ in rows) / 2:
        raise source.error(
            "Most cases are reported before their date. Check that --date-column and "
            "--as-of-column are not swapped.",
            min(backward)[0],
        )
    source.warn_of_rows(blank, "Rows without a day of report count as reported on their date")
    source.warn_of_rows(early, "Rows reported before their date count as reported on it")
    source.warn_of_rows(
        [alike for alike, _ in unfinished],
        f"Rows whose day or period ends after the newest report, of {newest}, are left out",
    )
    return counted
