import numpy as np
import pytest

from osmc.surveillance.counts.periods import Mark
from tests.surveillance.streams import MONDAY, counted, day, poisson, posteriors, series, settings

DAYS = np.arange(70)
SCHEDULES = {
    "weekly": DAYS % 7 == 2,
    "twice a week": np.isin(DAYS % 7, [1, 4]),
    "three times a week": np.isin(DAYS % 7, [0, 2, 4]),
    "on working days": DAYS % 7 < 5,
    "fortnightly": DAYS % 14 == 13,
    "turns weekly": (DAYS < 35) | (DAYS % 7 == 6),
    "turns daily": (DAYS > 33) | (DAYS % 7 == 6),
    "skips a holiday": (DAYS < 40) | (DAYS > 42),
    "twice a week, but not on a holiday": np.isin(DAYS % 7, [1, 4]) & (DAYS != 46),
    "at whim": np.random.default_rng(0).random(70) < 0.35,
}
BLANKS = ["zero", "empty", "absent", "a repeated total"]


def reported(cases, is_due, blank):
    totals = np.cumsum(cases)
    if blank == "a repeated total":
        return series([0, *np.maximum.accumulate(totals * is_due)], start=-1, kind="cumulative")
    values = np.full(len(cases), 0 if blank == "zero" else None)
    values[is_due] = np.diff(totals[is_due], prepend=0).tolist()
    return [each for each in series(values) if blank != "absent" or each.value is not None]


def spans(counts):
    has_count = counts.days > 0
    return dict(
        zip(counts.ends[has_count] - MONDAY.toordinal(), counts.days[has_count], strict=True)
    )


def is_held(counts):
    return (counts.marks & Mark.ACCUMULATED).any()


@pytest.mark.parametrize("blank", BLANKS)
@pytest.mark.parametrize("schedule", SCHEDULES)
def test_each_report_holds_the_days_since_the_last(schedule, blank):
    is_due, cases = SCHEDULES[schedule], poisson(200 * np.exp(0.02 * DAYS))
    counts, ends = counted(reported(cases, is_due, blank)), DAYS[is_due]
    assert list(spans(counts).items())[1:] == list(zip(ends[1:], np.diff(ends), strict=True))
    assert np.nansum(counts.values) == sum(cases[: ends[-1] + 1])


@pytest.mark.parametrize(("first", "days"), [(1200, 4), (600, 2)])
def test_a_first_report_holds_as_many_days_as_its_size_says(first, days):
    week = [0, 1200, 0, 0, 900, 0, 0]
    assert spans(counted(series([0, first, *week[2:], *week * 4])))[1] == days


@pytest.mark.parametrize(("mean", "size"), [(0.1, 20), (0.5, 20), (2, 20), (0.5, 0.2), (3, 1)])
def test_a_rare_diseases_zeros_stay_zeros_even_in_clusters(mean, size):
    rngs = map(np.random.default_rng, range(100))
    feeds = (rng.negative_binomial(size, size / (size + mean), 120) for rng in rngs)
    assert sum(is_held(counted(series(cases))) for cases in feeds) <= 3


def test_an_outbreak_is_not_spread_over_the_quiet_days_before_it():
    for outbreak in [70], [700], [20, 70, 150]:
        assert not is_held(counted(series([*poisson([0.2] * 40), 1, *[0] * 12, *outbreak])))


@pytest.mark.parametrize("is_known", [DAYS % 7 < 5, SCHEDULES["at whim"], DAYS != 30])
def test_days_that_no_report_makes_up_for_stay_missing(is_known):
    observations = np.array(series(poisson([200] * 70)), object)[is_known]
    assert not is_held(counted(observations.tolist()))


def test_occupancies_are_never_added_up():
    assert not is_held(counted(series([500, None, None] * 20, kind="occupancy")))


def test_the_zeros_of_a_schedule_that_has_ended_are_zeros():
    counts = counted(series([0, 0, 0, 0, 0, 0, 40] * 8 + [0] * 30))
    assert counts.values[-30:].tolist() == [0] * 30


@pytest.mark.parametrize("blank", ["zero", "empty"])
def test_a_status_holds_between_reports_until_one_is_overdue(blank):
    is_due = SCHEDULES["twice a week"] & (DAYS < 50)
    events = posteriors(reported(poisson([300] * 52), is_due[:52], blank), settings())
    assert events[46].date == day(46)
    assert [event.status for event in events[20:]] == ["ok"] * 30 + ["no_data"] * 2
    assert {"accumulated", "between_reports"} & {*events[46].flags} == {"accumulated"}
    assert {"missing", "between_reports"} & {*events[47].flags} == {"between_reports"}
    assert all(event.rt.q025 < 1 < event.rt.q975 for event in events[20:])
