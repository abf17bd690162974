import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as limits
from hypothesis import strategies as st

from osmc.schemas.observation import Observation
from osmc.surveillance.journal import Journal
from osmc.surveillance.tracking.tracker import Tracker
from tests.surveillance.streams import counted, day, poisson, settings

LAST, SHARES = 59, [0.3, 0.5, 0.65, 0.8, 0.9, 0.95, 1.0]
FINAL = poisson(100 * np.exp(0.04 * np.arange(LAST + 1)))


def report(date, as_of, extra=0):
    value = round(FINAL[date] * SHARES[min(as_of - date, LAST - date, 6)]) + extra
    return Observation("a", day(date), value, as_of=day(as_of))


FEED = [report(d, d + age) for d in range(LAST + 1) for age in range(7) if d + age <= LAST]


@functools.cache
def newest_rt(*extra):
    tracker = Tracker(settings(100, model={"revision_tolerance": 0}))
    states = tracker.catch_up(Journal("a", [*FEED, *extra])).states()
    return states.mean["rt"], states.sd["rt"]


@limits(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, LAST), st.integers(0, 30), st.sampled_from([-1, 1, 3]))
def test_one_small_change_to_one_report_never_moves_the_newest_rt_by_much(date, later, change):
    # Two runs differ by Monte Carlo error, which is about a fifth of the posterior's SD.
    (rt, sd), (changed, _) = newest_rt(), newest_rt(report(date, LAST + later, change))
    assert abs(changed - rt) < 0.8 * sd


@pytest.mark.parametrize("dates", [[9], [9, 10, 11, 12, 13, 14], [LAST - 2], [LAST]])
def test_corrections_leave_the_ages_as_they_were(dates):
    corrected = counted([*FEED, *(report(date, LAST + 3, 1) for date in dates)])
    assert corrected.completeness[:-8:-1] == pytest.approx(SHARES, abs=0.02)


def test_a_mistyped_as_of_on_the_newest_date_leaves_the_ages_as_they_were():
    counts = counted([*FEED[:-1], report(LAST, LAST + 10)])
    assert counts.completeness[:-8:-1] == pytest.approx(SHARES, abs=0.02)


def test_a_release_without_a_new_date_ages_every_count():
    release = [
        Observation("a", day(date), round(FINAL[date] * share), as_of=day(LAST + 2))
        for date, share in zip(range(LAST, LAST - 5, -1), SHARES[2:], strict=True)
    ]
    counts = counted([*FEED, *release])
    assert counts.completeness[:-6:-1] == pytest.approx(SHARES[2:], abs=0.02)
