from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import osmc
from benchmarks.linear_gaussian import MODEL, PRIOR, exact_posterior, make_data
from tests.inference.solvable import NORMAL_MEAN, assert_close, stateless


def test_state_particles_double_while_the_likelihood_is_noisy_and_stop_at_the_cap():
    ys = make_data(120, seed=1, tau=0.3)
    run = osmc.smc2(MODEL, PRIOR, ys, n_theta=100, n_x=4, max_n_x=24, seed=1)
    counts = [info.n_x for info in run.step_history]
    assert set(counts) <= {4, 6, 8, 12, 16, 24}
    assert max(counts) == 24
    first = next(info for info in run.step_history if info.n_x > 4)
    assert first.rejuvenated
    assert first.likelihood_sd > 1.7


def test_a_run_that_starts_with_too_few_state_particles_still_finds_the_posterior():
    ys = make_data(150, seed=3)
    run = osmc.smc2(MODEL, PRIOR, ys, n_theta=800, n_x=4, max_n_x=256, seed=1)
    assert run.step_history[-1].n_x > 4
    assert_close(run.posterior, *exact_posterior(ys, points=24)[:2], worth=30)


def test_state_particles_are_given_back_once_the_likelihood_is_quiet():
    def log_likelihood(x, theta, y):
        return osmc.normal_logpdf(y, x.level, theta.noise)

    noise = np.repeat([0.05, 20.0], 30)
    model, prior = (
        replace(MODEL, log_likelihood=log_likelihood),
        {"rho": 0.9, "sigma": PRIOR["sigma"]},
    )
    options = {"n_theta": 32, "n_x": 8, "window": 5, "resample_threshold": 1.0, "seed": 1}
    run = osmc.smc2(
        model, prior, make_data(60, 1, tau=0.05), covariates={"noise": noise}, **options
    )
    assert [run.step_history[step].n_x for step in (29, 59)] == [32, 8]


@pytest.mark.parametrize(("scale", "moves"), [(0.5, 3), (100.0, 9)])
def test_moves_are_added_only_when_few_are_accepted(scale, moves):
    run = osmc.smc2(
        NORMAL_MEAN, {"mu": stats.norm(0, 4)}, [0.0], n_x=1, proposal_scale=scale, seed=1
    )
    (info,) = run.step_history
    assert (info.rejuvenated, info.n_moves) == (True, moves)
    # The acceptance rate of a random walk on a Gaussian.
    assert info.acceptance_rate == pytest.approx(2 / np.pi * np.arctan(2 / scale), abs=0.08)


def test_without_moves_the_thetas_are_only_resampled():
    run = osmc.smc2(NORMAL_MEAN, {"mu": stats.norm(0, 9)}, [0.0], n_x=1, n_moves=0, seed=1)
    (info,) = run.step_history
    assert (info.rejuvenated, info.acceptance_rate, info.tempering_stages) == (True, None, 0)
    assert info.distinct_thetas == len(set(run.posterior.samples["mu"])) < 200


def test_forty_parameters_are_more_than_the_proposal_can_fit_and_yet_do_not_collapse():
    names = [f"mu{index}" for index in range(40)]

    def log_likelihood(theta, y):
        return (
            -sum(np.square(value - theta[name]) for name, value in zip(names, y, strict=True)) / 2
        )

    ys, prior = np.random.default_rng(0).normal(size=(5, 40)), dict.fromkeys(names, stats.norm())
    run = osmc.smc2(stateless(log_likelihood), prior, ys, n_x=1, seed=1)
    errors = (np.array(list(run.posterior.mean.values())) - ys.sum(axis=0) / 6) * np.sqrt(6)
    assert np.sqrt(np.mean(np.square(errors))) < 0.5
    assert np.mean(list(run.posterior.sd.values())) * np.sqrt(6) == pytest.approx(1, abs=0.2)
