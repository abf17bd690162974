"""Signals that are not counts of people, from observations to events."""

import pickle

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from osmc.schemas.results import AlertEvent, ForecastEvent, PosteriorEvent
from osmc.surveillance.fitting import fit
from osmc.surveillance.report.verdict import sentence
from osmc.surveillance.tracking.tracker import Tracker
from tests.surveillance.streams import Reader, of_type, poisson, posteriors, series, settings

GROWTH = 0.04


def noisy(first, periods=56, days=1, growth=GROWTH, seed=0):
    noise = np.random.default_rng(seed).normal(0, 0.08, periods)
    return first * np.exp(growth * days * np.arange(periods) + noise)


def positivity(positives, tests):
    counts = series(positives, signal="positivity")
    return [replace(r, denominator=int(n)) for r, n in zip(counts, tests, strict=True)]


@pytest.mark.parametrize("days", [1, 7])
@pytest.mark.parametrize(
    ("kind", "first"),
    [("proportion", 0.002), ("percent", 0.2), ("rate", 3), ("concentration", 1e5)],
)
def test_each_kind_alone_shows_the_growth_and_is_forecast_in_its_unit(kind, first, days):
    values = noisy(first, 70 // days, days)
    events = list(fit(series(values, days, signal="x", kind=kind), settings(100)))
    last, forecast = of_type(PosteriorEvent, events)[-1], of_type(ForecastEvent, events)[-1]
    assert last.status == "ok"
    assert last.growth_rate.q025 < GROWTH < last.growth_rate.q975
    assert "cases" not in sentence(last)
    assert forecast.units == {"x": kind}
    low, *_, high = (following := forecast.signals["x"][0]).quantiles
    expected = first * np.exp(GROWTH * 70)
    assert following.days == days
    assert expected / 4 < low < expected < high < expected * 4


@pytest.mark.parametrize("kind", ["rate", "concentration"])
@pytest.mark.parametrize("has_counts", [False, True])
def test_rt_does_not_depend_on_the_unit(kind, has_counts):
    counts = series(poisson(noisy(3, seed=1)), signal="admissions") * has_counts
    small, large = (
        posteriors(counts + series(noisy(unit), signal="x", kind=kind))[-1].rt for unit in (2, 2e6)
    )
    # Two runs of 64 θ-particles differ by about a quarter of the posterior's SD.
    assert large.q50 == pytest.approx(small.q50, abs=0.75 * small.sd)


def test_an_event_has_the_same_bytes_whichever_process_made_it():
    observations = series(poisson([30] * 5)) + series([1.5] * 5, signal="x", kind="rate")
    events = list(fit(observations, settings(16)))
    sent = pickle.loads(pickle.dumps(events))  # as a worker hands them back
    assert msgspec.json.encode(sent) == msgspec.json.encode(events)


def test_more_testing_is_not_growth():
    tests = np.maximum(1000, 1000 * np.exp(0.04 * (np.arange(70) - 30))).astype(int)
    events = list(fit(positivity(np.random.default_rng(0).binomial(tests, 0.1), tests), settings()))
    assert not of_type(AlertEvent, events)
    assert (rt := of_type(PosteriorEvent, events)[-1].rt).q025 < 1 < rt.q975 < 1.25


def test_many_sites_each_have_a_level_of_their_own():
    sites = [
        observation
        for site in range(12)
        for observation in series(
            noisy(10.0**site, seed=site), signal=f"site {site}", kind="concentration"
        )[site % 3 :: 3]
    ]
    last = posteriors(sites)[-1]
    assert last.status == "ok"
    assert 0 < last.growth_rate.q025 < GROWTH < last.growth_rate.q975


def test_a_kind_in_doubt_is_never_ok():
    events = posteriors(series(noisy(0.01), kind_in_doubt=True))
    assert all(event.status != "ok" and "kind_in_doubt" in event.flags for event in events)


def test_results_do_not_depend_on_how_the_reports_came():
    visits = series(noisy(1, 24), signal="visits", kind="percent")
    tested = positivity(poisson([20] * 24), [200] * 24)
    site = series(noisy(1e4, 24), signal="site", kind="concentration")[::3]
    site[2] = replace(site[2], value=None, below=9000)
    revised = [replace(r, value=r.value * 1.2, as_of=visits[-1].date) for r in visits[18:22]]
    batches = site, visits[:12], tested, series(poisson([9] * 24)), visits[12:], revised
    at_once, in_turn = Reader(Tracker(settings(32))), Reader(Tracker(settings(32)))
    at_once.send([observation for batch in batches for observation in batch])
    for batch in batches:
        in_turn.send(batch)
    assert in_turn.current() == at_once.current()
