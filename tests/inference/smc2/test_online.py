from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import osmc
from benchmarks.linear_gaussian import MODEL, PRIOR, TRUTH, kalman, make_data
from tests.inference.solvable import NORMAL_MEAN, assert_close, make_problem, stateless, steps_of

YS = make_data(50, seed=1)


def test_a_run_has_its_histories_and_equals_the_streaming_form():
    prior = {"rho": stats.uniform(0, 1), "sigma": stats.lognorm(0.7), "tau": 1}
    options = {"n_theta": 200, "n_x": 100, "window": 20, "seed": 42}
    run, online = osmc.smc2(MODEL, prior, YS, **options), osmc.OnlineSMC2(MODEL, prior, **options)
    assert [online.update(y) for y in YS] == run.step_history
    assert (online.posterior.mean, online.log_evidence) == (run.posterior.mean, run.log_evidence)
    assert run.posterior_history[-1].sd == run.posterior.sd
    assert list(run.posterior.mean) == ["rho", "sigma"]
    assert len(run.posterior_history) == len(run.ess_history) == 50
    assert run.rejuvenation_count == (run.ess_history < 100).sum() > 0
    assert osmc.smc2(MODEL, prior, YS, **options | {"seed": 43}).log_evidence != run.log_evidence


def test_with_every_parameter_fixed_it_is_the_kalman_filter():
    run = osmc.smc2(MODEL, TRUTH, YS, n_theta=100, n_x=200, resample_threshold=0.9, seed=1)
    log_likelihood, means = kalman(YS, **TRUTH)
    assert run.log_evidence == pytest.approx(log_likelihood, abs=0.25)
    assert run.states.mean["level"] == pytest.approx(means[-1], abs=0.08)


def test_covariates_and_longer_periods_reach_the_moves_too():
    def transition(x, theta, t, rng):
        x.nothing = x.nothing + theta.mu * theta.dose

    def log_likelihood(x, theta, y):
        return osmc.normal_logpdf(y, x.nothing, 1.0)

    model = replace(
        NORMAL_MEAN, transition=transition, log_likelihood=log_likelihood, accumulators=["nothing"]
    )
    rng = np.random.default_rng(0)
    doses = rng.normal(size=(60, 3))
    totals = doses.sum(axis=1)
    ys, precision = rng.normal(0.7 * totals), 1 + totals @ totals
    options = {"covariates": {"dose": doses.ravel()}, "steps": 3, "n_x": 1, "window": 4, "seed": 1}
    run = osmc.smc2(model, {"mu": stats.norm()}, ys, **options)
    assert_close(run.posterior, {"mu": totals @ ys / precision}, {"mu": precision**-0.5}, 100)


def raising(theta, y):
    if (theta.mu < 0).any():
        raise ZeroDivisionError("the user's own words")
    return osmc.normal_logpdf(y, theta.mu, 1.0)


def giving_nan(theta, y):
    return np.where(theta.mu < 0, np.nan, osmc.normal_logpdf(y, theta.mu, 1.0))


@pytest.mark.parametrize("log_likelihood", [raising, giving_nan])
def test_thetas_that_fail_get_no_weight_and_are_counted(log_likelihood):
    with pytest.warns(UserWarning, match="raised an error or gave NaN") as caught:
        run = osmc.smc2(stateless(log_likelihood), {"mu": stats.norm()}, [0.0] * 8, n_x=1, seed=1)
    assert len(caught) == 1
    assert run.step_history[0].failed_thetas >= 200
    half = stats.halfnorm(0, 1 / 3)
    assert_close(run.posterior, {"mu": half.mean()}, {"mu": half.std()}, worth=150)
    assert run.log_evidence == pytest.approx(8 * stats.norm.logpdf(0) - np.log(6), abs=0.2)


def test_thetas_that_fail_during_known_steps_die_and_leave_no_nan_behind():
    def transition(x, theta, t, rng):
        x.nothing = np.sqrt(theta.mu + 2 - t)

    model = replace(NORMAL_MEAN, transition=transition)
    spec = make_problem(model, {"mu": stats.norm()}, known_steps=3, n_theta=100, n_x=2)
    *_, (state, info) = steps_of(spec, [5.0] * 3)
    assert np.exp(state.log_weights) == pytest.approx((state.thetas.values[:, 0] > 0) / 50)
    assert (state.log_evidence, info.distinct_thetas) == (0, 50)
    assert np.isfinite(state.thetas.filters.x).all()


def test_a_model_that_fails_for_every_theta_shows_its_own_traceback():
    with pytest.raises(ZeroDivisionError, match="own words") as caught:
        osmc.smc2(stateless(raising), {"mu": stats.uniform(-2, 1)}, [0.0], n_theta=16)
    assert caught.traceback[-1].name == "raising"


def test_a_refused_observation_leaves_the_stream_as_it_was():
    online = osmc.OnlineSMC2(MODEL, PRIOR, n_theta=32, n_x=8, seed=1)
    online.update(YS[0])
    with pytest.raises(ValueError, match="infinite"):
        online.update(np.inf)
    online.update(YS[1])
    run = osmc.smc2(MODEL, PRIOR, YS[:2], n_theta=32, n_x=8, seed=1)
    assert online.log_evidence == run.log_evidence


@pytest.mark.parametrize(
    "option",
    [
        {"n_theta": 1},
        {"n_x": 0},
        {"n_x": None},
        {"max_n_x": 5},
        {"window": 0},
        {"window": 2.5},
        {"memory": 0},
        {"n_moves": -1},
        {"resample_threshold": 50},
        {"proposal": "gibbs"},
        {"proposal_scale": float("nan")},
        {"proposal_scale": 1.0, "proposal": "independent"},
    ],
    ids=str,
)
def test_a_bad_option_is_named(option):
    with pytest.raises(ValueError, match=f"^{next(iter(option))} "):
        osmc.OnlineSMC2(MODEL, PRIOR, **option)


def test_an_empty_series_is_refused():
    with pytest.raises(ValueError, match="at least one observation"):
        osmc.smc2(MODEL, PRIOR, [])
