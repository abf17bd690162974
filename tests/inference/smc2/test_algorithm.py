"""Agreement with exact answers.

`worth` is how many independent draws a posterior must be as good as. The θs' ESS stays above half
their number, and each rejuvenation may add an error of that size, which an anchor then keeps. So it
is that floor over the rejuvenations that the data call for. Those are fixed here and never read
from the run under test, or a run that degenerated more often would be held to less.
"""

import dataclasses
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_equal
from scipy import special, stats

import osmc
from benchmarks.linear_gaussian import MODEL, PRIOR, exact_posterior, kalman, make_data
from osmc.inference.smc2.posterior import draw_particles, parameter_posterior, rt_histories
from tests.inference.solvable import (
    NORMAL_MEAN,
    assert_close,
    make_problem,
    quadrature,
    stateless,
    steps_of,
)

YS = make_data(150, seed=3)
REJUVENATIONS, WITH_GAPS, WITH_TWO_MODES = 10, 6, 5
"""What each series calls for. Over six seeds, runs took 9 to 11, 6 or 7, and always 5."""
WITH_RT = replace(MODEL, rt=lambda x, theta: x.level)


@pytest.fixture(scope="module")
def exact():
    return exact_posterior(YS, points=24)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"window": None},
        {"proposal": "random_walk"},
        # Their anchors err more than `worth` allows for: with 800 θs, one run in ten misses.
        {"window": 5, "n_theta": 2400},
        {"proposal_scale": 0.8, "n_theta": 2400},
    ],
    ids=str,
)
def test_the_posterior_and_the_evidence_match_the_kalman_filters(exact, options):
    options = {"n_theta": 800, "n_x": 64} | options
    runs = [osmc.smc2(MODEL, PRIOR, YS, seed=seed, **options) for seed in range(3)]
    chained = 2 if options.get("window", 20) is None else REJUVENATIONS
    for run in runs:
        assert_close(run.posterior, *exact[:2], worth=400 / chained)
    # One run's log evidence has an SD of about 0.3 here, in exact SMC² too.
    assert np.mean([run.log_evidence for run in runs]) == pytest.approx(exact[2], abs=1)


def test_without_an_anchor_only_the_window_is_remembered():
    ys = np.random.default_rng(0).normal(size=80)
    options = {"n_x": 1, "window": 10, "resample_threshold": 1.0, "seed": 1}
    run = osmc.smc2(NORMAL_MEAN, {"mu": stats.norm()}, ys, anchor=False, **options)
    assert_close(run.posterior, {"mu": ys[-20:].sum() / 21}, {"mu": 21**-0.5}, worth=200)


def test_memory_discounts_old_observations_exponentially():
    ys = np.random.default_rng(0).normal(np.linspace(0, 1, 100))
    options = {"n_theta": 1000, "n_x": 1, "window": 10, "resample_threshold": 1.0, "seed": 1}
    run = osmc.smc2(NORMAL_MEAN, {"mu": stats.norm()}, ys, memory=20, **options)
    windows_before_the_anchor = np.maximum(8 - np.arange(100) // 10, 0)
    shares = np.exp(-10 / 20 * windows_before_the_anchor)
    precision = 1 + shares.sum()
    assert_close(run.posterior, {"mu": shares @ ys / precision}, {"mu": precision**-0.5}, 200)


@pytest.mark.parametrize("proposal", ["independent", "random_walk"])
def test_two_modes_keep_their_shares_and_their_widths(proposal):
    model = stateless(lambda theta, y: osmc.normal_logpdf(y, np.abs(theta.mu), 1.0))
    ys, prior = np.random.default_rng(0).normal(2, size=500), {"mu": stats.norm(0.5, 2)}
    run = osmc.smc2(model, prior, ys, n_theta=1000, n_x=1, proposal=proposal, seed=1)
    mu, weights = run.posterior.samples["mu"], run.posterior.weights
    share = special.expit(prior["mu"].logpdf(ys.mean()) - prior["mu"].logpdf(-ys.mean()))
    assert abs(weights[mu > 0].sum() - share) < 4 * np.sqrt(WITH_TWO_MODES / 4 / 500)
    for side in mu > 0, mu < 0:
        mode = type(run.posterior)({"mu": abs(mu[side])}, weights[side] / weights[side].sum())
        assert_close(mode, {"mu": ys.mean()}, {"mu": 500**-0.5}, worth=50)


def test_a_state_space_model_with_an_unknown_sign_keeps_both_signs():
    prior = {"rho": 0.9, "sigma": stats.norm(0, 1), "tau": stats.lognorm(0.7)}
    run = osmc.smc2(MODEL, prior, make_data(400, seed=1), n_theta=600, n_x=48, seed=1)
    sigma, weights = run.posterior.samples["sigma"], run.posterior.weights
    assert 0.15 < weights[sigma > 0].sum() < 0.85
    assert weights[abs(sigma) < 0.2].sum() < 0.01


def test_parameters_that_the_data_never_touch_keep_their_prior_over_many_anchors():
    idle = {f"idle{index}": stats.norm() for index in range(8)}
    ys = np.random.default_rng(0).normal(size=150)
    options = {"n_theta": 200, "n_x": 1, "window": 1, "resample_threshold": 1.0, "seed": 1}
    posterior = osmc.smc2(NORMAL_MEAN, {"mu": stats.norm()} | idle, ys, **options).posterior
    # Left to wander, the means would be √(75 / 200) = 0.6 away.
    assert np.sqrt(np.mean([posterior.mean[name] ** 2 for name in idle])) < 0.4
    assert np.mean([posterior.sd[name] for name in idle]) == pytest.approx(1, abs=0.2)


def test_later_data_can_draw_the_posterior_into_its_long_side():
    model = stateless(lambda theta, y: osmc.normal_logpdf(y, 0.0, np.hypot(theta.sd, theta.noise)))
    noise = np.repeat([1.0, 0.02], 60)
    ys, prior = noise * stats.norm.ppf(np.arange(120) * 0.618 % 0.99 + 0.005), stats.lognorm(1.5)
    run = osmc.smc2(
        model, {"sd": prior}, ys, covariates={"noise": noise}, n_theta=2000, n_x=1, seed=1
    )
    grid = np.linspace(1e-5, 0.1, 2000)
    likelihood = stats.norm.logpdf(ys[:, None], 0, np.hypot(grid, noise[:, None])).sum(axis=0)
    mean, sd, _ = quadrature(grid, prior.logpdf(grid), likelihood)
    assert abs(run.posterior.mean["sd"] - mean) < sd


def test_the_evidence_gives_the_bayes_factor_between_two_models(exact):
    noise_only = PRIOR | {"rho": 0.0, "sigma": 0.0}
    grid = np.linspace(0.5, 4, 500)
    rival = quadrature(grid, PRIOR["tau"].logpdf(grid), kalman(YS, 0.0, 0.0, grid)[0])[2]
    full, reduced = (osmc.smc2(MODEL, p, YS, seed=1).log_evidence for p in (PRIOR, noise_only))
    assert exact[2] - rival > 10
    assert full - reduced == pytest.approx(exact[2] - rival, abs=1)


def test_missing_observations_are_stepped_over():
    ys = np.where(np.arange(150) % 7 > 4, np.nan, YS)
    ys[:3] = ys[60:110] = np.nan
    run = osmc.smc2(MODEL, PRIOR, ys, n_theta=800, n_x=64, seed=1)
    assert_close(run.posterior, *exact_posterior(ys, points=24)[:2], 400 / WITH_GAPS)
    assert {info.log_predictive for info in np.array(run.step_history)[np.isnan(ys)]} == {0.0}


@pytest.mark.parametrize("window", [7, None])
def test_known_steps_bring_the_states_up_to_date_and_are_not_counted_twice(window):
    """The prior stands for the posterior at step 40, so only the likelihood after it may count."""
    ys, prior = make_data(70, seed=2), {"rho": 0.9, "sigma": stats.lognorm(0.3, 0, 0.5), "tau": 1.0}
    spec = make_problem(MODEL, prior, known_steps=40, n_theta=1000, n_x=64, window=window)
    spec = replace(spec, config=replace(spec.config, resample_threshold=0.95))
    states, infos = zip(*steps_of(spec, ys), strict=True)
    assert_equal(states[39].thetas.z, states[0].thetas.z)
    assert np.ptp(states[39].log_weights) == states[39].log_evidence == 0
    assert any(info.rejuvenated for info in infos[40:])
    grid = np.linspace(0.05, 2, 500)
    later = kalman(ys, 0.9, grid, 1.0)[0] - kalman(ys[:40], 0.9, grid, 1.0)[0]
    mean, sd, evidence = quadrature(grid, prior["sigma"].logpdf(grid), later)
    assert_close(parameter_posterior(states[-1], spec), {"sigma": mean}, {"sigma": sd}, 200)
    assert states[-1].log_evidence == pytest.approx(evidence, abs=0.2)


@pytest.mark.parametrize("known_steps", [0, 12])
def test_rt_trails_stay_whole_when_they_are_longer_than_the_window(known_steps):
    options = {"n_theta": 32, "n_x": 16, "window": 3, "lags": 9, "resample_threshold": 1.0}
    spec = make_problem(WITH_RT, PRIOR, known_steps=known_steps, **options)
    for state, _ in steps_of(spec, YS[:25]):
        block, places = draw_particles(state, spec)
        rt_history = rt_histories(state, places)
        assert len(rt_history) == min(state.step, 9)
        assert rt_history[-1] == pytest.approx(block.x.level.ravel(), abs=0.01)


def reloaded(value):
    """As a checkpoint would give it back: fields alone, in new arrays of the usual order."""
    if dataclasses.is_dataclass(value):
        fields = dataclasses.fields(value)
        return type(value)(**{f.name: reloaded(getattr(value, f.name)) for f in fields})
    if isinstance(value, np.ndarray):
        return np.frombuffer(value.tobytes(), value.dtype).reshape(value.shape)
    assert type(value) in (int, float, dict)
    return value


def test_a_state_that_is_reloaded_at_every_step_continues_bit_for_bit():
    prior = PRIOR | {f"idle{index}": stats.gamma(2) for index in range(7)}
    spec = make_problem(WITH_RT, prior, n_theta=150, n_x=8, window=5, lags=8, memory=30.0)
    ys, state = np.r_[YS[:40], 9.0, np.nan, YS[40:60]], None
    for y, (expected, expected_info) in zip(ys, list(steps_of(spec, ys)), strict=True):
        state, info = next(steps_of(spec, [y], state and reloaded(state)))
        assert info == expected_info
        assert_equal(dataclasses.asdict(state), dataclasses.asdict(expected))


def test_unsettled_observations_bring_on_fewer_rejuvenations_and_the_same_posterior(exact):
    spec = make_problem(MODEL, PRIOR, n_theta=2000, n_x=64)
    counts = []
    for each in spec, replace(spec, settled_steps=0):
        states, infos = zip(*steps_of(each, YS), strict=True)
        counts.append(sum(info.rejuvenated for info in infos))
    assert counts[1] < counts[0]
    assert_close(parameter_posterior(states[-1], spec), *exact[:2], worth=400 / REJUVENATIONS)
