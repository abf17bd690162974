from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import osmc
from benchmarks.linear_gaussian import MODEL, PRIOR, make_data
from osmc.inference.model.series import make_series
from osmc.inference.smc2.algorithm import advance
from tests.inference.solvable import make_problem, steps_of

RESURGENCE = [0] * 60 + [3, 5, 9, 14, 22]


def closed_seir(exposed, infectious, floor):
    """Nothing is imported, so an infection that has died out stays out."""

    def initial(x, theta, rng):
        x.E, x.I, x.onsets = exposed, infectious, 0.0

    def transition(x, theta, t, rng):
        infected, x.onsets = rng.poisson(theta.beta * x.I), rng.binomial(x.E, 0.3)
        x.E = x.E + infected - x.onsets
        x.I = x.I + x.onsets - rng.binomial(x.I, 0.25)

    return osmc.Model(
        states=["E", "I", "onsets"],
        initial=initial,
        transition=transition,
        log_likelihood=lambda x, theta, y: osmc.negbin_logpdf(y, x.onsets + floor, 20.0),
        rt=lambda x, theta: theta.beta / 0.25,
    )


@pytest.mark.parametrize(
    ("exposed", "infectious", "floor"), [(5, 5, 0.0), (0, 1, 0.0), (5, 5, 1e-6), (0, 10, 1e-9)]
)
def test_a_resurgence_after_extinction_is_followed_and_reported(exposed, infectious, floor):
    model, prior = closed_seir(exposed, infectious, floor), {"beta": stats.uniform(0, 1.5)}
    with pytest.warns(UserWarning, match="observation 6[01], so the states were drawn afresh"):
        run = osmc.smc2(model, prior, RESURGENCE, n_theta=200, n_x=64, seed=1)
    assert sum(info.restarted for info in run.step_history) == 1
    assert not any(info.impossible for info in run.step_history)
    assert run.states.quantile(0.05)["onsets"] < 22 < 1.3 * run.states.quantile(0.95)["onsets"]
    assert run.states.quantile(0.05)["rt"] > 1
    assert np.isfinite(run.log_evidence)


def test_an_observation_that_nothing_could_make_is_taken_as_missing():
    def log_likelihood(x, theta, y):
        return MODEL.log_likelihood(x, theta, y) if y < 99 else -np.inf

    model, ys = replace(MODEL, log_likelihood=log_likelihood), make_data(30, seed=1)
    ys[12] = 99
    with pytest.warns(UserWarning, match="observation 12, so it was taken as missing"):
        run = osmc.smc2(model, PRIOR, ys, n_theta=100, n_x=32, seed=1)
    ys[12] = np.nan
    missing = osmc.smc2(model, PRIOR, ys, n_theta=100, n_x=32, seed=1)
    assert [info.impossible for info in run.step_history] == np.isnan(ys).tolist()
    assert (run.log_evidence, run.posterior.mean) == (missing.log_evidence, missing.posterior.mean)


def test_an_outlier_that_fresh_states_explain_no_better_restarts_nothing():
    ys = np.r_[make_data(60, seed=1), 40.0, 0.0]
    run = osmc.smc2(MODEL, PRIOR, ys, n_theta=200, n_x=32, seed=1)
    assert not any(info.restarted for info in run.step_history)
    assert run.posterior.mean["tau"] > 2 * run.posterior_history[59].mean["tau"]


def test_a_restart_on_request_draws_the_states_afresh_and_keeps_the_thetas():
    spec = make_problem(MODEL, PRIOR)
    *_, (before, _) = steps_of(spec, np.linspace(0, 30, 40))
    after, info = advance(before, make_series(MODEL, [np.nan], None, 1, 40)[0], spec, True)
    assert info.restarted
    assert abs(after.thetas.filters.x.mean()) < 1 < 20 < before.thetas.filters.x.mean()
    assert np.array_equal(after.thetas.z, before.thetas.z)
    assert np.array_equal(after.log_weights, before.log_weights)
