import numpy as np
import pytest
from scipy import stats

import osmc
from tests.inference.solvable import NORMAL_MEAN, assert_close, stateless


@pytest.mark.parametrize("prior_sd", [30, 1e8])
def test_an_observation_that_would_collapse_the_weights_comes_in_by_stages(prior_sd):
    run = osmc.smc2(NORMAL_MEAN, {"mu": stats.norm(0, prior_sd)}, [7.0], n_x=1, seed=1)
    (info,) = run.step_history
    assert info.ess < 40
    assert info.tempering_stages > 0
    assert info.distinct_thetas > 300
    assert_close(run.posterior, {"mu": 7 / (1 + prior_sd**-2)}, {"mu": 1.0}, worth=200)
    error = run.log_evidence - stats.norm.logpdf(7, 0, np.hypot(prior_sd, 1))
    assert abs(error) < 4 * np.sqrt(3 * (info.tempering_stages + 1) / 400)


def test_the_posterior_is_found_far_out_in_the_priors_tail():
    model = stateless(lambda theta, y: osmc.normal_logpdf(y, theta.mu, 0.1))
    run = osmc.smc2(model, {"mu": stats.norm()}, [10.0], n_x=1, seed=1)
    assert_close(run.posterior, {"mu": 1000 / 101}, {"mu": 101**-0.5}, worth=200)


def test_an_observation_that_rules_out_most_thetas_leaves_the_rest_spread_out():
    model = stateless(lambda theta, y: np.where(abs(theta.mu - y) < 0.02, 0.0, -np.inf))
    run = osmc.smc2(model, {"mu": stats.uniform()}, [0.3], n_x=1, seed=1)
    assert run.step_history[0].distinct_thetas > 200
    assert_close(run.posterior, {"mu": 0.3}, {"mu": 0.04 / np.sqrt(12)}, worth=200)
    assert run.log_evidence == pytest.approx(np.log(0.04), abs=0.1)
