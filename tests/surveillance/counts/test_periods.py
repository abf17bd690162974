import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from osmc.surveillance.counts.periods import Mark, current_vintages, periods_of
from tests.surveillance.streams import day, series


def counts(observations):
    return [(p.value, p.days) if p.days else None for p in periods_of(observations)]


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
    assert periods_of(observations)[-1].marks == Mark.OVERLAP


def test_rolling_sums_count_each_case_once():
    rolling = [replace(each, days=7) for each in series(np.arange(70, 85))]
    assert [each for each in counts(rolling) if each] == [(70, 7), (77, 7), (84, 7)]


def test_an_occupancy_among_counts_is_left_out_and_marked():
    periods = periods_of(series([1]) + series([500], start=1, kind="occupancy"))
    assert (periods[1].days, periods[1].marks) == (0, Mark.MIXED_KINDS)


def test_late_revisions_can_be_passed_over():
    vintages = [replace(series([age])[0], as_of=day(age)) for age in (1, 5, 300)]
    assert [current_vintages(vintages, days)[0].value for days in (None, 21, 0)] == [300, 5, 1]
