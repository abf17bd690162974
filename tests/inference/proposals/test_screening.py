from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from osmc.inference.proposals.moves import cross_fit
from osmc.inference.proposals.screening import fit_screen

COUNT, SHAPE = 4000, 6


def log_prior(z):
    return -np.square(z).sum(axis=1) / 2


def log_likelihood(z):
    """With the prior, it makes each coordinate normal with an SD of one half."""
    return 3 * log_prior(z)


def screened(rng):
    """A proposal that is too wide and off centre, and a screen fitted to its points."""
    z, weights = rng.normal(0.2, 0.7, (COUNT, SHAPE)), np.full(COUNT, 1 / COUNT)
    fit = cross_fit(z, weights)
    return fit, fit_screen(fit, z, weights, log_likelihood(z), log_prior)


def moved(proposer, rng, moves=6):
    z, rates = rng.normal(0, 0.5, (COUNT, SHAPE)), []
    for _ in range(moves):
        new, log_ratio = proposer.propose(z, np.arange(COUNT), rng)
        accepted = np.log(rng.random(COUNT)) < log_ratio + 4 * (log_prior(new) - log_prior(z))
        z = np.where(accepted[:, None], new, z)
        rates.append(accepted.mean())
    return z, np.mean(rates)


@pytest.mark.parametrize("error", [0.0, 0.5])
def test_the_target_is_kept_however_wrong_the_prediction_is(error):
    _, screen = screened(rng := np.random.default_rng(1))
    wrong = screen.coefficients + error * rng.normal(size=screen.coefficients.shape)
    z, rate = moved(replace(screen, coefficients=wrong), rng)
    assert rate > 0.1
    assert stats.kstest(z.ravel(), stats.norm(0, 0.5).cdf).pvalue > 1e-4


def test_a_good_prediction_has_more_proposals_accepted():
    fit, screen = screened(rng := np.random.default_rng(2))
    assert moved(screen, rng)[1] > 1.5 * moved(fit, rng)[1]


def test_there_is_no_screen_where_too_few_points_have_weight():
    z = np.random.default_rng(3).normal(size=(200, SHAPE))
    weights = np.r_[np.full(10, 0.1), np.zeros(190)]
    assert fit_screen(cross_fit(z, weights), z, weights, log_likelihood(z), log_prior) is None
