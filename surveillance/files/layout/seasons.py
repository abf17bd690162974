"""Weeks that are numbered within a season, such as week 2 of 2023/24."""

import re
from collections import defaultdict
from itertools import pairwise

from osmc.surveillance.files.layout.header import Table

_SEASON = re.compile(r"\D*((?:19|20)\d\d) ?[-–/_ ] ?(?:19|20)?(\d\d)\D*")
# Seasons that span New Year begin in one of these weeks.
_STARTS = range(21, 46)
_LEAST_BREAK = 6


def first_year(season: str) -> int | None:
    found = _SEASON.fullmatch(season)
    return int(found[1]) if found and (int(found[1]) + 1) % 100 == int(found[2]) else None


def first_week(table: Table, season: int, week: int) -> int:
    """The number from which weeks are in a season's first year. Countries differ in it."""
    seasons: dict[int, dict[int, None]] = defaultdict(dict)
    for row in table.rows:
        year, number = first_year(row.cells[season]), re.search(r"\d\d?", row.cells[week])
        if year and number:
            seasons[year][int(number[0])] = None
    numbers = sorted({number for weeks in seasons.values() for number in weeks})
    if not numbers or numbers[-1] < _STARTS.start or numbers[0] >= 40:
        return _STARTS.start

    # Weeks that are never reported are the break between two seasons.
    length, start = max(((b - a, b) for a, b in pairwise(numbers)), default=(0, 0))
    if length > _LEAST_BREAK and start >= _STARTS.start and start - length < _STARTS.stop:
        return start
    # Otherwise the order of the rows shows it. The oldest season may have been joined halfway.
    listed = list(seasons[max(seasons)])
    for weeks in (listed, listed[::-1]):
        turns = sum(b < a for a, b in pairwise(weeks))
        if weeks[0] in _STARTS and (
            (turns == 1 and weeks[-1] < weeks[0]) or (not turns and weeks[-1] >= 40)
        ):
            return weeks[0]
    if len(seasons) == 1 and numbers[0] < _STARTS.start and numbers[-1] < 40:
        return 40
    raise table.source.error(
        "Nothing shows in which week each season begins, so a week could be in either of its "
        "years. Put the rows in order of time, or add a column named year."
    )
