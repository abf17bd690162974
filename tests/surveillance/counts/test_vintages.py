import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from osmc.schemas.observation import Observation
from tests.surveillance.streams import counted, day, series


def vintages(values, date=0, first=100, **fields):
    """One date's: the first on that date, and the rest on consecutive days from `first`."""
    days = [date, *range(first, first + len(values) - 1)]
    return [
        Observation("a", day(date), value, as_of=day(as_of), **fields)
        for value, as_of in zip(values, days, strict=True)
    ]


def standing(observations, tolerance=2.0):
    return counted(observations, 21, tolerance).values.tolist()


def test_a_parents_late_revisions_are_passed_over():
    own = [replace(series([age])[0], as_of=day(age)) for age in (1, 5, 300)]
    parents = [replace(each, signal="parent") for each in own]
    assert counted(own).values[0] == 300
    assert [counted(parents, days).values[0] for days in (21, 0)] == [5, 1]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([100, 120], 100),
        ([100, 121], 121),
        ([100, 82], 100),
        ([100, 81], 81),
        ([100, 108, 116, 124, 132], 124),
        ([100, 150, 145], 150),
        ([0, 1], 1),
        ([1, 0], 0),
        ([2.5, 2.6], 2.6),
        ([None, 100], 100),
        ([100, None, 101], 101),
    ],
    ids=str,
)
def test_a_settled_count_moves_only_by_more_than_its_noise(values, expected):
    assert standing(vintages(values)) == [expected]


def test_a_revision_is_late_only_after_settle_days():
    assert [standing(vintages([100, 101], first=age)) for age in (21, 22)] == [[101], [100]]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({}, {"value": None}),
        ({}, {"value": None, "below": 5}),
        ({"value": None, "below": 5}, {}),
        ({"value": None, "below": 5}, {"value": None}),
        ({"value": None}, {"value": None, "below": 5}),
        ({"value": None, "below": 5}, {"value": None, "below": 6}),
        ({}, {"days": 7}),
        ({}, {"kind": "occupancy"}),
    ],
    ids=str,
)
def test_any_change_but_in_size_is_taken(before, after):
    first, second = vintages([4, 4])
    revised = counted([replace(first, **before), last := replace(second, **after)], 21, 2.0)
    for name in "signal", "values", "below", "days":
        np.testing.assert_equal(getattr(revised, name), getattr(counted([last]), name))


def test_running_totals_are_always_revised():
    totals = vintages([10_000], kind="cumulative") + vintages(
        [10_005, 10_006], 1, kind="cumulative"
    )
    assert standing(totals)[1] == 6


@pytest.mark.parametrize("spacing", [0, 1], ids=["in one release", "one by one"])
def test_small_revisions_that_lean_one_way_are_taken_together(spacing):
    def revised(values):
        dates = (vintages([100, v], date, 100 + spacing * date) for date, v in enumerate(values))
        return standing([each for own in dates for each in own])

    assert revised([110] * 4) == [100] * 4
    assert revised([110] * 5) == [110] * 5
    assert revised([110, 90] * 10) == [100] * 20


def test_a_correction_brings_the_later_dates_up_to_date_since_they_are_replayed():
    observations = vintages([100, 101]) + vintages([100, 200], 1, 110) + vintages([100, 101], 2)
    assert standing(observations) == [100, 200, 101]


@given(
    st.lists(st.lists(st.integers(0, 60), min_size=1, max_size=5), min_size=1, max_size=6),
    st.sampled_from([0.0, 0.5, 2.0]),
)
def test_no_count_is_ever_further_from_its_newest_vintage_than_the_tolerance(dates, tolerance):
    observations = [each for date, values in enumerate(dates) for each in vintages(values, date)]
    for value, own in zip(standing(observations, tolerance), dates, strict=True):
        assert value in own
        assert abs(value - own[-1]) <= tolerance * np.sqrt(own[-1])
