import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from osmc.surveillance.counts.periods import Mark
from tests.surveillance.streams import counted, series


def counts(observations):
    periods = counted(observations)
    pairs = zip(periods.values, periods.days, strict=True)
    return [(value, days) if days else None for value, days in pairs]


@pytest.mark.parametrize(
    ("totals", "expected"),
    [
        ([10, 15, None, 21], [None, (5, 1), None, (6, 2)]),
        ([200, 230, 218, 250], [None, (18, 1), None, (32, 1)]),
        ([200, 230, 23, 250], [None, (30, 1), None, (20, 2)]),
        ([1000, 1300, 1400, 1200, 1250], [None, (150, 1), (50, 1), None, (50, 1)]),
        ([900, 1000, 4, 10], [None, (100, 1), None, (6, 1)]),
    ],
    ids=["gap", "overcount", "slip", "struck off", "reset"],
)
def test_totals_become_increments(totals, expected):
    assert counts(series(totals, kind="cumulative")) == expected


@given(st.lists(st.integers(0, 999), min_size=2, max_size=20))
def test_increments_are_never_negative_and_add_up_to_the_rise(rises):
    totals = [1000, *(1000 + rise for rise in rises)]
    increments = [each[0] for each in counts(series(totals, kind="cumulative")) if each]
    assert min(increments, default=0) >= 0
    assert sum(increments) == totals[-1] - totals[0]


def test_a_week_that_includes_reported_days_counts_only_the_rest():
    observations = series([10, 20]) + series([100], days=7, start=6)
    assert counts(observations) == [(10, 1), (20, 1), (70, 5)]
    assert counted(observations).marks[-1] == Mark.OVERLAP


def test_rolling_sums_count_each_case_once():
    rolling = [replace(each, days=7) for each in series(np.arange(70, 85))]
    assert [each for each in counts(rolling) if each] == [(70, 7), (77, 7), (84, 7)]


def test_an_occupancy_among_counts_is_left_out_and_marked():
    periods = counted(series([1]) + series([500], start=1, kind="occupancy"))
    assert (periods.days[1], periods.marks[1]) == (0, Mark.MIXED_KINDS)


def test_a_fall_is_not_taken_from_a_period_that_an_overlap_replaced():
    observations = [
        *series([100], kind="cumulative"),
        *series([4], start=1),
        *series([110, 108], start=2, kind="cumulative"),
    ]
    assert counts(observations) == [None, (4, 1), (6, 1), None]
