"""Tell releases that add to a date's count from releases that replace it.

A count that is replaced settles near the highest that it has been, even if it is revised downward.
Increments die away, or go up and down at random.
"""

import datetime as dt
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import fmean, median

from osmc.surveillance.files.source import Numbered, Source, by_series

_LEAST_STEPS = 4
_KEPT_BY_TOTALS = 0.7
"""The share of its highest value that a count keeps, for all but the rarest revisions."""
_SETTLED = 0.07
"""A smaller last change, as a share of the count, is the end of its revisions."""
_FIX = (
    "Pass --increments if each adds to the earlier releases of its date, or --no-increments if "
    "it replaces them."
)


@dataclass
class _Revisions:
    """How one signal's counts change from release to release.

    Attributes:
        kept: For each date with several releases, its last value as a share of its highest.
        last_moves: For the same dates, the size of the last change as a share of the count.
        lone: The dates that only one release has, other than the first or the last.
        releases: Those after the first, counted for each stream, like `falling_releases`.
    """

    rises: int = 0
    falls: int = 0
    repeats: int = 0
    kept: list[float] = field(default_factory=list)
    last_moves: list[float] = field(default_factory=list)
    lone: int = 0
    releases: int = 0
    falling_releases: int = 0

    def __str__(self) -> str:
        return (
            f"From one release to the next, counts fall {self.falls:,} times, rise "
            f"{self.rises:,} times and repeat {self.repeats:,} times."
        )


def check_not_increments(observations: Numbered, source: Source) -> None:
    """Refuse releases that can hardly be replacements, and warn of those that may not be."""
    for found in _revisions(observations):
        # A few releases may correct everything, as when all was counted twice. That is no habit.
        habit = found.falling_releases / found.releases if found.falling_releases > 1 else 0
        is_unsettled = fmean(found.last_moves) > _SETTLED
        die_away = median(found.kept) < _KEPT_BY_TOTALS and is_unsettled
        are_random = found.falls >= max(_LEAST_STEPS, found.rises / 2) and is_unsettled
        # Whole releases would repeat every date, and a file of changes would repeat none.
        are_sparse = (
            found.repeats >= max(_LEAST_STEPS, (found.rises + found.falls) / 2)
            and found.lone > len(found.kept) / 3
        )
        if (habit >= 1 / 3 and die_away) or (are_sparse and are_random):
            raise source.error(f"{found} They look like increments. {_FIX}")
        if (habit >= 1 / 5 and (are_random or die_away)) or are_sparse:
            source.warn(
                f"{found} Each is taken to replace the last, but may be an increment. {_FIX}"
            )


def check_triangle_of_totals(observations: Numbered, source: Source) -> None:
    """With a column for each delay increments are usual, so totals must plainly be totals."""
    for found in _revisions(observations):
        if found.falls > found.rises / 5 and fmean(found.kept) < 1 - _SETTLED / 2:
            raise source.error(f"This table has a column for each delay. {found} {_FIX}")
    source.warn(f"Each column is taken as the total that was known after its delay. {_FIX}")


def check_increments(rows: Numbered, source: Source) -> None:
    """Rows that are to be added up need their releases, and should not be totals already."""
    if not any(row.as_of for _, row in rows):
        raise source.error(
            "--increments needs the day of each release. Pass --as-of-column, or --line-list to "
            "add up the rows of each date."
        )
    lines: dict[object, int] = {}
    repeats = [
        (line, 1)
        for line, r in rows
        if lines.setdefault((r.stream, r.signal, r.date, r.known_on), line) != line
    ]
    source.warn_of_rows(
        repeats,
        "Rows with the date and release of another are added to it, unless "
        "--stream-column tells them apart",
    )
    for found in _revisions(rows):
        if found.rises >= 5 * _LEAST_STEPS and found.falls <= found.rises / 20:
            source.warn(f"{found} If they are totals already, leave out --increments.")


def _revisions(observations: Numbered) -> list[_Revisions]:
    """For each signal that has any."""
    signals: dict[str, _Revisions] = defaultdict(_Revisions)
    for (_, signal), held in by_series(observations).items():
        dates: dict[dt.date, dict[dt.date, float]] = defaultdict(dict)
        for _, r in held:
            if r.as_of and r.value is not None:
                dates[r.date][r.as_of] = r.value
        releases = sorted({as_of for vintages in dates.values() for as_of in vintages})
        found, falling = signals[signal], set()
        for vintages in (sorted(each.items()) for each in dates.values()):
            for (_, before), (as_of, after) in pairwise(vintages):
                found.rises += after > before
                found.repeats += after == before > 0
                if after < before:
                    found.falls += 1
                    falling.add(as_of)
            if len(vintages) == 1:
                found.lone += releases[0] < vintages[0][0] < releases[-1]
            elif (peak := max(value for _, value in vintages)) > 0:
                found.kept.append(after / peak)
                found.last_moves.append(
                    abs(after - before) / max(after, before) if after > 0 else 1
                )
        found.releases += len(releases[1:])
        found.falling_releases += len(falling)
    return [found for found in signals.values() if found.kept]
