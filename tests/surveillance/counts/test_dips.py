import numpy as np
import pytest

from osmc.schemas.results import AlertEvent, PosteriorEvent
from osmc.surveillance.counts.periods import Mark
from osmc.surveillance.tracking.tracker import Tracker
from tests.surveillance.streams import (
    Reader,
    counted,
    of_type,
    poisson,
    posteriors,
    series,
    settings,
)

START = 42


def holiday(days, share, catch_up, growth=0.0, seed=0):
    rng = np.random.default_rng(seed)
    means = 500 * np.exp(growth * np.arange(START + days + catch_up + 7))
    cases, dip = rng.poisson(rng.gamma(200, means / 200)), slice(START, START + days)
    late = rng.binomial(cases[dip], 1 - share)
    cases[dip] -= late
    if catch_up:
        cases[dip.stop :][:catch_up] += rng.multinomial(late.sum(), np.ones(catch_up) / catch_up)
    return cases


def in_dip(cases):
    return (counted(series(cases)).marks & Mark.REPORTING_DIP).nonzero()[0].tolist()


@pytest.mark.parametrize("growth", [-0.03, 0, 0.03])
@pytest.mark.parametrize("dip", [(4, 0.4, 3), (2, 0.2, 1), (7, 0.4, 4), (10, 0.3, 3), (4, 0.4, 0)])
def test_a_dip_is_found_with_its_catch_up_and_the_level_stays(dip, growth):
    cases, days = holiday(*dip, growth), np.arange(START, START + dip[0] + dip[2])
    assert in_dip(cases)[: len(days)] == days.tolist()
    assert counted(series(cases)).level[days] == pytest.approx(
        500 * np.exp(growth * days), rel=0.25
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_dip_that_is_made_up_is_no_decline_and_no_restart(seed):
    observations = series(holiday(4, 0.4, 3, seed=seed), population=500_000)
    events = posteriors(observations, settings(seed=seed))[START:]
    assert {event.status for event in events} == {"ok"}
    assert all(event.rt.q025 < 1 < event.rt.q975 for event in events)
    assert not any("restarted" in event.flags for event in events)


def test_a_catch_up_is_no_surprise_on_the_day_that_it_comes():
    reader, observations = Reader(Tracker(settings())), series(holiday(4, 0.4, 3))
    events = reader.send(observations[:START])
    for observation in observations[START:]:
        events += reader.send([observation])
    assert any("reporting_dip" in event.flags for event in of_type(PosteriorEvent, events))
    assert not of_type(AlertEvent, events)


def test_a_dip_that_has_not_ended_is_not_ok_and_leaves_rt_alone():
    events = posteriors(series(holiday(4, 0.4, 3)[: START + 4]))[START:]
    assert {event.status for event in events} == {"no_data"}
    assert all(event.rt.q025 < 1 < event.rt.q975 for event in events)


def test_a_drop_that_lasts_or_deepens_is_believed():
    assert not in_dip(poisson([500] * START + [200] * 9))
    assert not in_dip(poisson(500 * np.exp(-0.3 * np.arange(-START, 6).clip(0))))


def test_a_dump_is_no_catch_up_of_the_days_before_it():
    cases = [*poisson(np.linspace(60, 100, 15)), 79, 77, 85, 77, 100, 91, 102, 116, 5000]
    assert not in_dip(cases)
    assert START + 4 not in in_dip([*holiday(4, 0.4, 0)[: START + 4], 20_000])


def test_weekends_are_no_dips():
    assert not in_dip(poisson(np.resize([900, 600, 500, 500, 500, 200, 150], 70)))


def test_a_dip_teaches_nothing_about_the_weekdays():
    cases = [*holiday(4, 0.3, 3), *poisson([500] * 7)]
    assert counted(series(cases)).reporting_fraction[-7:] == pytest.approx(1, abs=0.08)
