from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_equal
from scipy import stats

import osmc
from benchmarks.linear_gaussian import MODEL, PRIOR, TRUTH, exact_posterior, make_data
from tests.inference.solvable import NORMAL_MEAN, assert_close, stateless

YS = make_data(40, seed=1)
SHORT = {"n_draws": 20, "n_warmup": 16, "n_particles": 32, "seed": 1}
unsettled = pytest.mark.filterwarnings("ignore:The chains have not settled")


@pytest.fixture(scope="module")
def fit():
    return osmc.pmcmc(MODEL, PRIOR, YS, n_chains=32, n_draws=400, n_warmup=100, seed=1)


def test_the_chains_agree_with_the_kalman_posterior(fit):
    assert max(fit.r_hat.values()) < 1.05
    assert fit.likelihood_sd < 1.2
    worth = min(*fit.ess.values(), *fit.tail_ess.values())
    assert worth > 200
    assert_close(fit.posterior, *exact_posterior(YS, points=24)[:2], worth=worth)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_export_holds_the_draws_and_the_paths(fit):
    data = fit.to_arviz()
    assert_equal(data.posterior["rho"].values, fit.draws["rho"])
    assert data.sample_stats["accepted"].values.mean() == fit.acceptance_rate
    assert_equal(data.trajectories["level"].values[0], fit.trajectories["level"][:7])


@unsettled
@pytest.mark.parametrize("steps", [1, 2])
def test_paths_match_the_exact_smoother_even_from_filters_of_four_particles(steps):
    """A fresh filter that small would lag far behind the data: only the accepted ones are right."""
    ys, prior = np.array([2.0, np.nan, 3.0, 1.0, 2.5, np.nan]), TRUTH | {"idle": stats.norm()}
    sizes = {"n_chains": 200, "n_draws": 200, "n_warmup": 200, "n_trajectories": 1000}
    model = replace(MODEL, rt=lambda x, theta: 2 * x.level)
    paths = osmc.pmcmc(model, prior, ys, n_particles=4, steps=steps, seed=1, **sizes).trajectories
    lags = np.subtract.outer(*[np.arange(6 * steps)] * 2)
    shocks = (0.5 * np.tril(0.9 ** abs(lags)))[steps - 1 :: steps]
    covariance, seen = shocks @ shocks.T, ~np.isnan(ys)
    gain = covariance[:, seen] @ np.linalg.inv(covariance[seen][:, seen] + np.eye(4))
    sd = np.sqrt(np.diag(covariance - gain @ covariance[seen]))
    assert (abs(paths["level"].mean(axis=0) - gain @ ys[seen]) < 4 * sd / np.sqrt(400)).all()
    assert paths["level"].std(axis=0) == pytest.approx(sd, rel=4 / np.sqrt(800))
    assert_equal(paths["rt"], 2 * paths["level"])


def test_chains_cross_between_two_modes_in_the_right_proportion():
    model = stateless(lambda theta, y: osmc.normal_logpdf(y, np.abs(theta.mu), 0.1))
    fit = osmc.pmcmc(model, {"mu": stats.norm(0.5, 2)}, [2.0], n_particles=1, seed=1)
    share = 1 / (1 + np.exp(-0.5))
    assert (fit.draws["mu"] > 0).mean(axis=1) == pytest.approx(np.full(8, share), abs=0.13)


def test_proposals_that_fail_are_refused_and_counted():
    model = stateless(lambda theta, y: 0 * np.sqrt(theta.mu))
    fit = osmc.pmcmc(model, {"mu": stats.norm()}, [0.0], n_particles=1, seed=1)
    assert fit.failed_thetas > 0
    half = stats.halfnorm
    assert_close(fit.posterior, {"mu": half.mean()}, {"mu": half.std()}, fit.tail_ess["mu"] / 2)


@unsettled
def test_one_seed_gives_the_same_chains_and_paths_on_threads():
    alone, threaded = (
        osmc.pmcmc(MODEL, PRIOR, YS[:10], n_chains=500, parallel=parallel, **SHORT)
        for parallel in (False, True)
    )
    assert_equal(vars(alone), vars(threaded))


def test_chains_that_are_too_short_say_so():
    with pytest.warns(UserWarning, match="have not settled.*Raise n_draws"):
        osmc.pmcmc(MODEL, PRIOR, YS[:5], n_chains=2, **SHORT)


def test_data_that_the_model_cannot_make_are_refused():
    model = stateless(lambda theta, y: np.where(y < theta.mu, 0.0, -np.inf))
    with pytest.raises(ValueError, match="no chain can start"):
        osmc.pmcmc(model, {"mu": stats.uniform()}, [0.1, 2.0], **SHORT)


@pytest.mark.parametrize(
    "name", ["n_chains", "n_draws", "n_warmup", "n_particles", "n_trajectories"]
)
def test_a_bad_count_is_named(name):
    with pytest.raises(ValueError, match=f"^{name} must be a whole number"):
        osmc.pmcmc(NORMAL_MEAN, {"mu": stats.norm()}, [0.0], **{name: -1})
