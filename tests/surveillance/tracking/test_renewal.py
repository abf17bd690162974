"""The renewal model and imported cases, from settings to events."""

import numpy as np
import pytest

from osmc.schemas.errors import InputError
from osmc.surveillance.report.verdict import sentence
from osmc.surveillance.tracking.tracker import Tracker
from tests.surveillance.streams import Reader, poisson, posteriors, series, settings


def renewal(n_theta=64, **model):
    return settings(n_theta, model={"name": "renewal", **model})


@pytest.mark.parametrize(("days", "population"), [(1, None), (7, 10**9)])
def test_rt_under_steady_growth_is_that_of_euler_and_lotka(days, population):
    counts = poisson((10 * np.exp(0.1 * np.arange(70))).reshape(-1, days).sum(axis=1))
    chosen = renewal(200, generation_time="gamma(mean=15, sd=4)", population=population)
    last = posteriors(series(counts, days), chosen)[-1]
    assert last.status == "ok"
    assert last.rt.q50 == pytest.approx((1 + 0.1 * 16 / 15) ** (225 / 16), rel=0.05)
    assert last.growth_rate.q025 < 0.1 < last.growth_rate.q975


def test_the_first_event_says_which_delays_were_used():
    observations = [e for s in ("cases", "deaths", "imported") for e in series([9, 9], signal=s)]
    delays = {"cases": "fixed(days=2)"}
    chosen = renewal(generation_time=[0.2, 0.5, 0.3], delays=delays, priors={"deaths_delay": 12})
    first, second = posteriors(observations, chosen)
    assert first.generation_time.probabilities == [0, 0.2, 0.5, 0.3]
    assert first.delays["cases"].distribution == "fixed(days=2)"
    assert first.delays["imported"].probabilities == [0, 0, 1]
    by_day = first.delays["deaths"].probabilities
    assert np.arange(len(by_day)) @ by_day == pytest.approx(12, abs=0.02)
    assert (second.generation_time, second.delays) == (None, None)
    assert not [name for name in second.states if "_due" in name]


def test_an_uncertain_generation_time_widens_rt():
    counts = series(poisson(50 * np.exp(0.1 * np.arange(30))))
    certain, uncertain = (
        posteriors(counts, renewal(200, generation_time=f"gamma(mean={mean}, sd=2)"))[-1]
        for mean in (8, "uniform(4, 12)")
    )
    assert "generation_time_mean" in uncertain.parameters.keys() - certain.parameters.keys()
    assert uncertain.rt.sd > 1.3 * certain.rt.sd


def test_results_do_not_depend_on_how_the_reports_came():
    chosen = renewal(32, delays={"cases": "weibull(shape=2, scale=normal(5, 1))"})
    local, imported = series(poisson([30] * 25)), series(poisson([9] * 25), signal="imported")
    at_once, in_turn = Reader(Tracker(chosen)), Reader(Tracker(chosen))
    at_once.send(local + imported)
    for batch in local[:10], imported[:12], local[10:], imported[12:]:
        in_turn.send(batch)
    assert in_turn.current() == at_once.current()


def test_it_starts_afresh_when_an_outbreak_follows_a_quiet_spell():
    events = posteriors(series([0] * 40 + poisson([300] * 30)), renewal())
    assert any("restarted" in event.flags for event in events)
    assert events[-1].status == "ok"
    assert events[-1].rt.q025 < 1 < events[-1].rt.q975


@pytest.mark.parametrize(
    ("name", "days"), [("seir", 1), ("seir", 7), ("renewal", 1), ("influenza", 7)]
)
def test_as_many_imported_cases_as_local_ones_give_an_rt_of_a_half(name, days):
    means = [20 * days] * (70 // days)
    counts = series(poisson(means, 1), days, signal="imported") + series(
        poisson(means), days, signal="local"
    )
    last = posteriors(counts, settings(100, model={"name": name, "season": False}))[-1]
    assert last.rt.q025 < 0.5 < last.rt.q975 < 0.9
    assert sentence(last).startswith("Declining, were it not for imported cases.")


def test_imported_cases_alone_do_not_make_a_result_ok():
    counts = series(poisson([20] * 25)) + series(poisson([20] * 26, 1), signal="imported")
    assert [event.status for event in posteriors(counts)[-2:]] == ["ok", "no_data"]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"generation_time": "gamma(15, 4)"}, "model.generation_time: .* name its parameters"),
        ({"generation_time": []}, "model.generation_time: .* add up to 0"),
        ({"delays": {"cases": [0.5]}}, "model.delays.cases: .* add up to 0.5"),
        ({"delays": {"death": [1.0]}}, 'Did you mean "deaths"'),
        ({"priors": {"latent_days": 3}}, "takes this from model.generation_time"),
        ({"priors": {"generation_time_mean": 3}}, "takes this from model.generation_time"),
        ({"priors": {"cases_delay_sd": 3}}, "takes this from model.delays"),
    ],
)
def test_a_mistake_in_the_settings_does_not_wait_for_data(model, message):
    with pytest.raises(InputError, match=message):
        Tracker(renewal(**model))
