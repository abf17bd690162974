"""The faults of real feeds, each through the default model."""

import datetime as dt

import numpy as np
import pytest
from msgspec.structs import replace

from benchmarks import nowcast, public_series
from osmc.inference.filtering.traced import TracedRun
from osmc.schemas.tracking import TrackingSettings
from tests.surveillance.streams import day, poisson, posteriors, series, settings

DEFAULTS = TrackingSettings()


def observed(events):
    return [event.signals["cases"].observed for event in events]


def test_a_total_that_falls_gives_no_negative_count_and_is_flagged():
    events = posteriors(series([200, 230, 218, 250], kind="cumulative"))
    counts = [count for count in observed(events) if count is not None]
    assert min(counts) >= 0
    assert sum(counts) == 50
    assert ["total_fell" in event.flags for event in events] == [False, False, True, False]


def test_a_dump_is_flagged_and_does_not_look_like_growth():
    counts = poisson([6] * 43)
    counts[35] = 410
    events = posteriors(series(counts), DEFAULTS)
    assert [event.date for event in events if "outlier" in event.flags] == [day(35)]
    assert all(event.rt.q025 < 1 < event.rt.q975 for event in events[35:])


def test_sustained_growth_is_followed():
    # With a generation time of five days, growth of 0.2 a day is an Rt of about 2.4.
    last = posteriors(series(poisson(np.append([6] * 30, 6 * np.exp(0.2 * np.arange(22))))))[-1]
    assert last.rt.q025 < 2.4 < last.rt.q975
    assert last.p_growing > 0.99
    assert last.growth_rate.q025 < 0.2 < last.growth_rate.q975
    assert last.doubling_days == pytest.approx(np.log(2) / last.growth_rate.q50, rel=1e-4)
    assert last.infections.q025 > last.signals["cases"].observed


def test_a_lasting_jump_is_followed_within_days():
    events = posteriors(series(poisson([50] * 25 + [500] * 5)))
    fitted = events[-1].signals["cases"].fitted
    assert fitted.q025 < 500 < fitted.q975 < 2000


@pytest.mark.parametrize("first_weekday", [0, 2, 5])
def test_weekend_zeros_and_monday_peaks_leave_rt_at_1(first_weekday):
    means = np.resize(np.roll([300, 100, 100, 100, 100, 0, 0], -first_weekday), 42)
    events = posteriors(series(poisson(means), start=first_weekday), DEFAULTS)
    assert all(0.85 < event.rt.q50 < 1.15 for event in events[28:])
    assert not any("outlier" in event.flags for event in events[28:])


def test_an_empty_value_is_missing_and_not_zero():
    empty, zero = (posteriors(series([50, 52, third, 49])) for third in (None, 0))
    assert (empty[2].status, empty[2].log_evidence) == ("no_data", empty[1].log_evidence)
    assert "missing" in empty[2].flags
    assert observed(zero)[2] == 0
    assert zero[2].log_evidence < zero[1].log_evidence - 3


def test_a_suppressed_count_has_the_probability_of_all_the_counts_under_its_bound(monkeypatch):
    monkeypatch.setattr(TracedRun, "quasi", False)  # so that all the counts meet the same particles
    chosen, history = settings(inference={"resample_threshold": 0.01}), series([4, 3, 5, 4])

    def chance(**fields):
        before, after = posteriors([*history[:3], replace(history[3], **fields)], chosen)[-2:]
        return np.exp(after.log_evidence - before.log_evidence)

    each = [chance(value=count) for count in range(5)]
    assert chance(value=None, below=5) == pytest.approx(sum(each), rel=1e-4)


def test_daily_counts_that_turn_weekly_keep_their_level():
    events = posteriors(series(poisson([100] * 28)) + series([700] * 4, days=7, start=34))
    assert [event.signals["cases"].days for event in events[27:29]] == [1, 7]
    for event in events[28:]:
        assert event.signals["cases"].predicted.q025 < 700 < event.signals["cases"].predicted.q975
        assert event.status == "ok"


def test_other_signals_carry_a_stream_whose_cases_have_stopped():
    level = np.append(np.ones(40), np.exp(0.08 * np.arange(30)))
    observations = series(poisson(500 * level[:35]))
    observations += series(poisson(60 * level), signal="admissions")
    observations += series(
        poisson(400 * np.append(np.ones(5), level[:-5])), signal="beds", kind="occupancy"
    )
    events = posteriors(observations)
    assert events[34].rt.q025 < 1 < events[34].rt.q975
    assert events[-1].p_growing > 0.9
    assert events[-1].states["admissions_ratio_now"].q50 == pytest.approx(
        events[-1].parameters["cases_ratio"].q50 * 60 / 500, rel=0.5
    )


def test_a_stream_comes_back_from_a_long_run_of_zeros_and_says_so():
    events = posteriors(series([0] * 60 + [3, 5, 9, 14, 22], population=10**6), DEFAULTS)
    assert events[59].status == "few_cases"
    assert all("reintroduced" in event.flags for event in events[60:])
    fitted = events[-1].signals["cases"].fitted
    assert fitted.q025 <= 22 <= fitted.q975
    assert events[-1].p_growing > 0.9


def test_a_gap_of_years_is_not_stepped_through():
    events = posteriors(series([30] * 20, start=-15_000) + series([900] * 3))
    assert ("restarted" in events[20].flags, events[20].status) == (True, "warming_up")
    assert events[20].signals["cases"].fitted.q025 < 900 < events[20].signals["cases"].fitted.q975


def test_unobserved_growth_does_not_overflow():
    events = posteriors(series(poisson(10 * 1.4 ** np.arange(25))) + series([50], start=200))
    assert events[-1].signals["cases"].fitted.q025 < 50 < events[-1].signals["cases"].fitted.q975


def test_a_weekly_census_needs_no_period():
    observations = [replace(each, days=1) for each in series([500] * 6, days=7, kind="occupancy")]
    assert posteriors(observations)[-1].status == "ok"


def test_a_population_that_is_too_small_is_never_ok():
    last = posteriors(series(poisson(50 * 1.08 ** np.arange(25)), population=500))[-1]
    assert (last.status, "exceeds_population" in last.flags) == ("degenerate", True)


def test_a_feed_that_sends_zeros_is_not_taken_as_level():
    events = posteriors(series(poisson([500] * 20) + [0] * 4))
    assert [event.status for event in events[19:]] == ["ok"] + ["no_data"] * 4


def test_a_number_that_is_mostly_prior_is_never_ok():
    many, few = (posteriors(series(poisson([mean] * 25))) for mean in (100, 0.3))
    assert [event.status for event in many] == ["warming_up"] * 13 + ["ok"] * 12
    assert {event.status for event in few[13:]} == {"few_cases"}


def test_a_stream_without_a_population_says_so_and_is_not_depleted():
    (without,), (within,) = (posteriors(series([9], population=n)) for n in (None, 10**5))
    assert ("no_population" in without.flags, "S" in without.states) == (True, False)
    assert ("no_population" in within.flags, "S" in within.states) == (False, True)


def test_later_counts_sharpen_an_earlier_rt():
    events = posteriors(series(poisson([300] * 45)))
    (later,) = [each.rt for each in events[-1].rt_smoothed if each.date == events[30].date]
    assert [each.date for each in events[-1].rt_smoothed] == [day(t) for t in range(23, 44)]
    assert later.sd < 0.8 * events[30].rt.sd


def test_incomplete_counts_do_not_fake_a_decline():
    results = nowcast.study(feeds=4, days=(45,))
    corrected, plain = results["0 days ago: osmc"], results["0 days ago: osmc, correction off"]
    # The error of log Rt has an SD of about 0.15 in one feed, and the two share most of it.
    assert abs(corrected[2]) < 4 * 0.15 / np.sqrt(4)
    assert plain[2] < corrected[2] - 0.1
    assert corrected[1] < results["0 days ago: Cori, with a nowcast"][1]


def test_ireland_grows_and_shrinks_when_it_did(shared_data):
    observations = public_series.read(shared_data, "ireland")[:280]
    rt = {event.date: event.rt.q50 for event in posteriors(observations, DEFAULTS)}

    def typical(month, first, last):
        return np.median([rt[dt.date(2020, month, date)] for date in range(first, last + 1)])

    assert min(typical(3, 12, 18), typical(10, 1, 10)) > 1
    assert max(typical(5, 1, 31), typical(11, 1, 10)) < 1


def test_germany_is_on_the_rkis_side_of_1(shared_data):
    events = posteriors(public_series.read(shared_data, "germany")[:300], settings(64, 64))
    share, days = public_series.agreement_with_rki(shared_data, events)
    assert days > 290
    assert share >= 0.85
