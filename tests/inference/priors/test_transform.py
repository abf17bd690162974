import numpy as np
import pytest
from scipy import special, stats

import osmc
from osmc.inference.priors.transform import make_transform
from tests.inference.solvable import NORMAL_MEAN, assert_close, stateless

MOVING = {"n_x": 1, "n_theta": 1000, "resample_threshold": 1.0, "seed": 1}
"""Moves at every step, so that a wrong Jacobian would show."""


@pytest.mark.parametrize(
    "distribution",
    [
        stats.uniform(-2, 5),
        stats.norm(3, 0.1),
        stats.lognorm(0.7, loc=1, scale=4),
        stats.gamma(2, scale=3),
        stats.truncnorm(-1, 2),
        stats.t(3),
    ],
    ids=lambda distribution: distribution.dist.name,
)
def test_a_score_maps_to_the_quantile_even_in_the_far_tails(distribution):
    z = np.linspace(-9, 9, 37)
    tails = special.ndtr(-abs(z))
    expected = np.where(z > 0, distribution.isf(tails), distribution.ppf(tails))
    assert make_transform({"a": distribution}).values(z[:, None])[:, 0] == pytest.approx(expected)


@pytest.mark.parametrize(
    "prior", [stats.gamma(3), stats.make_distribution(stats.gamma)(a=3)], ids=["frozen", "new"]
)
def test_a_gamma_prior_gives_the_conjugate_posterior(prior):
    model = stateless(lambda theta, y: osmc.poisson_logpdf(y, theta.rate))
    run, exact = osmc.smc2(model, {"rate": prior}, [0, 1, 0, 0], **MOVING), stats.gamma(4, 0, 1 / 5)
    assert_close(run.posterior, {"rate": exact.mean()}, {"rate": exact.std()}, worth=400)


def test_a_beta_prior_gives_the_conjugate_posterior():
    model = stateless(lambda theta, y: osmc.binomial_logpdf(y, 3, theta.p))
    run, exact = (
        osmc.smc2(model, {"p": stats.beta(0.5, 0.5)}, [3, 2], **MOVING),
        stats.beta(5.5, 1.5),
    )
    assert_close(run.posterior, {"p": exact.mean()}, {"p": exact.std()}, worth=400)


@pytest.mark.parametrize("window", [None, 5])
def test_a_discrete_prior_gives_each_value_its_posterior_chance(window):
    prior, ys, values = stats.poisson(3), np.full(30, 2.52), np.arange(12)
    run = osmc.smc2(NORMAL_MEAN, {"mu": prior}, ys, n_x=1, n_theta=2000, window=window, seed=1)
    exact = special.softmax(prior.logpmf(values) - 15 * np.square(values - 2.52))
    drawn = run.posterior.samples["mu"]
    assert (drawn == np.rint(drawn)).all()
    assert np.bincount(drawn.astype(int), run.posterior.weights, 12) == pytest.approx(
        exact, abs=0.07
    )


@pytest.mark.parametrize(
    ("prior", "error", "words"),
    [
        ({"a": stats.lognorm}, TypeError, '"a" lacks its arguments'),
        ({"a": stats.uniform(0, -1)}, ValueError, '"a" has the median nan'),
        ({"a": stats.norm([0, 1])}, ValueError, '"a" has the median'),
        ({"a": (0, 1)}, TypeError, '"a" must be a number or a SciPy distribution'),
        ({"a": stats.multivariate_normal([0, 0])}, TypeError, "of one variable"),
        ({"a": float("nan")}, ValueError, '"a" is fixed at NaN'),
        (None, TypeError, "must be a mapping"),
    ],
)
def test_a_prior_that_cannot_serve_is_explained(prior, error, words):
    with pytest.raises(error, match=words):
        make_transform(prior)
