"""Which of a date's vintages stands.

It is the newest, except that a long-settled date keeps its count while revisions stay within that
count's noise: taking one would replay every later date, to nearly the same results. Releases are
gone through in order of `as_of`, so the choice does not depend on when an observation arrived.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from osmc.inference.arrays import Floats, Integers, Mask
from osmc.inference.kernels.compiling import inline, kernel
from osmc.inference.model.signals import SignalSpec
from osmc.surveillance.journal import KINDS, Columns

INCIDENT, CUMULATIVE = KINDS.index("incident"), KINDS.index("cumulative")


class Vintages(NamedTuple):
    """NumPy's view of one signal's `Columns`."""

    dates: NDArray[np.int32]
    known_on: NDArray[np.int32]
    values: Floats
    days: NDArray[np.uint16]
    kinds: NDArray[np.uint8]
    below: Floats
    denominators: Floats

    @classmethod
    def of(cls, columns: Columns) -> Self:
        return cls._make(np.asarray(getattr(columns, name)) for name in cls._fields)


def signal_of(name: str, vintages: Vintages) -> SignalSpec:
    """Its kind is the newest that its first date was given."""
    kind = KINDS[vintages.kinds[vintages.dates.searchsorted(vintages.dates[0], "right") - 1]]
    if kind == "incident" and not np.isnan(vintages.denominators).all():
        return SignalSpec(name, "positivity")
    return SignalSpec(name, "incident" if kind == "cumulative" else kind)


def is_of_kind(signal: SignalSpec, vintages: Vintages, rows: Integers) -> Mask:
    kinds = vintages.kinds[rows]
    if signal.kind != "positivity":
        is_total = signal.is_additive_count & (kinds == CUMULATIVE)
        return np.asarray(is_total | (kinds == KINDS.index(signal.kind)))
    is_blank = np.isnan(vintages.values[rows]) & (vintages.below[rows] == 0)
    return np.asarray((kinds == INCIDENT) & (is_blank | (vintages.denominators[rows] >= 0)))


def current_vintages(vintages: Vintages, settle_days: int, tolerance: float | None) -> Integers:
    """The row of the observation that stands for each date.

    A revision is late if it comes over `settle_days` after its date. `tolerance` is how far late
    ones must move a count, in Poisson standard deviations. With None, none is ever taken.
    """
    rows, late, places = np.empty((3, len(vintages.dates)), np.intp)
    dates, revisions = _take_timely(vintages, settle_days, rows, late, places)
    rows = rows[:dates]
    if revisions and tolerance is not None:
        order = vintages.known_on[late[:revisions]].argsort(kind="stable")
        is_total = vintages.kinds[late[order]] == CUMULATIVE
        changes = late[order], places[order], is_total
        _take_late(vintages, changes, float(tolerance), rows.copy(), rows)
    return rows


@kernel
def _take_timely(
    vintages: Vintages, settle_days: int, rows: Integers, late: Integers, places: Integers
) -> tuple[int, int]:
    """Fill `rows` without late revisions, and list those, each with its date's place in `rows`.

    Gives how many dates and how many late revisions there are. A mere repeat is not a revision.
    """
    dates, values = vintages.dates, vintages.values
    count = revisions = 0
    for row in range(len(dates)):
        if row == 0 or dates[row] != dates[row - 1]:
            rows[count] = row
            count += 1
        elif vintages.known_on[row] - dates[row] <= settle_days:
            rows[count - 1] = row
        elif abs(values[row] - values[row - 1]) > 0 or not _are_alike(vintages, row, row - 1):
            late[revisions], places[revisions] = row, count - 1
            revisions += 1
    return count, revisions


@kernel
def _take_late(
    vintages: Vintages,
    changes: tuple[Integers, Integers, Mask],
    tolerance: float,
    newest: Integers,
    rows: Integers,
) -> None:
    """Go through late revisions release by release, and update `rows` with those that matter."""
    (late, places, is_total), known_on = changes, vintages.known_on
    oldest = first_taken = len(rows)
    for at in range(len(late)):
        row, place = late[at], places[at]
        newest[place], oldest = row, min(oldest, place)
        # Keeping one running total and not its neighbour would invent a rise between them.
        if is_total[at] or not _is_noise(vintages, rows[place], row, tolerance):
            first_taken = min(first_taken, place)
        if at + 1 < len(late) and known_on[late[at + 1]] == known_on[row]:
            continue

        # The dates after a changed one are replayed anyway, so theirs cost nothing to take.
        _take(newest, first_taken, rows)
        if _lean_one_way(vintages.values, rows[oldest:], newest[oldest:], tolerance):
            _take(newest, oldest, rows)
        first_taken = len(rows)


@inline
def _take(newest: Integers, start: int, rows: Integers) -> None:
    for place in range(start, len(rows)):
        rows[place] = newest[place]


@inline
def _lean_one_way(values: Floats, rows: Integers, newest: Integers, tolerance: float) -> bool:
    """Whether the revisions not yet taken, each within its noise, add up to more than theirs."""
    before = after = 0.0
    for at in range(len(rows)):
        if abs(values[newest[at]] - values[rows[at]]) > 0:
            before += values[rows[at]]
            after += values[newest[at]]
    return not _is_small(before, after, tolerance)


@inline
def _is_small(before: float, after: float, tolerance: float) -> bool:
    return bool(abs(after - before) <= tolerance * np.sqrt(min(before, after)))


@inline
def _is_noise(vintages: Vintages, held: int, row: int, tolerance: float) -> bool:
    before, after = vintages.values[held], vintages.values[row]
    # A value that is not whole may be a rate, whose noise cannot be told from its size.
    are_counts = before == np.floor(before) and after == np.floor(after)
    is_small = _is_small(before, after, tolerance)
    return bool(are_counts and is_small and _are_alike(vintages, held, row))


@inline
def _are_alike(vintages: Vintages, one: int, other: int) -> bool:
    """Whether two observations differ at most in the size of a known value."""
    return bool(
        vintages.days[one] == vintages.days[other]
        and vintages.kinds[one] == vintages.kinds[other]
        and vintages.below[one] == vintages.below[other]
        and not abs(vintages.denominators[one] - vintages.denominators[other]) > 0
        and np.isnan(vintages.denominators[one]) == np.isnan(vintages.denominators[other])
        and np.isnan(vintages.values[one]) == np.isnan(vintages.values[other])
    )
