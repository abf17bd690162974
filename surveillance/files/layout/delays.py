"""Reporting delays, as the names of a wide triangle's columns or the cells of a long one."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from osmc.surveillance.files.layout import vocabulary

_NUMBERED = re.compile(r"(\D*?)(\d{1,3})(?:[.,]0+)?(\D*)")
_DAYS = {"day", "days", "tag", "tage", "jour", "jours", "dia", "dias", "giorni"}
_WEEKS = {"w", "wk", "week", "weeks", "woche", "wochen", "semaine", "semaines", "semana", "semanas"}
# R puts an X before a name that begins with a digit.
_BESIDE_A_DELAY = {
    *("d", "x", "t", "n", "value", "count", "cases", "after", "later", "plus", "or", "more"),
    *("report", "reported", "reporting", "delai", "retraso", "atraso", "ritardo"),
    *vocabulary.DELAY,
    *_DAYS,
    *_WEEKS,
}


class ColumnDelay(NamedTuple):
    """So many of the table's own periods, unless a unit is given."""

    steps: int
    unit_days: int | None = None


def read_delay(text: str) -> ColumnDelay | None:
    """`3`, `d3`, `delay_3`, `value_3w` and `>2 days` are all delays of three."""
    found = _NUMBERED.fullmatch(text)
    words = vocabulary.words(text)
    if not found or not words <= _BESIDE_A_DELAY or found[1] in ("-", "−", "<"):
        return None
    # Before the number, a d stands for the delay itself.
    in_days = words & _DAYS or "d" in vocabulary.words(found[3])
    is_beyond = ">" in text and "=" not in text
    return ColumnDelay(int(found[2]) + is_beyond, 1 if in_days else 7 if words & _WEEKS else None)


def delay_columns(names: Sequence[str]) -> dict[int, ColumnDelay]:
    """The columns of a wide triangle: delays that count up from 0 or 1, shortest first."""
    by_unit: dict[int | None, list[tuple[ColumnDelay, int]]] = defaultdict(list)
    for i, name in enumerate(names):
        if delay := read_delay(name):
            by_unit[delay.unit_days].append((delay, i))
    found = max(map(sorted, by_unit.values()), key=len) if by_unit else []
    steps = [delay.steps for delay, _ in found]
    # A pivot table has no column for a long delay that never happened.
    counts_up = steps[:2] in ([0, 1], [1, 2]) and all(a < b for a, b in pairwise(steps))
    return {i: delay for delay, i in found} if counts_up else {}
