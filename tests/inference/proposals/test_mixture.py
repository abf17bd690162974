import numpy as np
import pytest
from scipy import stats

from osmc.inference.proposals.mixture import Mixture, fit_mixture, settle


def test_weighted_points_give_the_weighted_gaussian_and_copies_add_nothing():
    z = np.random.default_rng(0).normal(0, 2, (4000, 2))
    target = stats.multivariate_normal([1, 0], [[1, 0.8], [0.8, 1]])
    weights = target.pdf(z) / stats.norm.pdf(z, 0, 2).prod(axis=1)
    mixture = fit_mixture(z, weights, max_components=1)
    assert mixture.means[0] == pytest.approx(target.mean, abs=0.12)
    assert mixture.factors[0] @ mixture.factors[0].T == pytest.approx(target.cov, abs=0.15)
    doubled = fit_mixture(np.vstack([z, z]), np.tile(weights, 2), max_components=1)
    assert doubled.factors == pytest.approx(mixture.factors)


def test_two_modes_are_told_apart_among_idle_dimensions():
    z = np.random.default_rng(0).normal(size=(1000, 5))
    z[:, 3] = 0.05 * z[:, 3] + np.where(np.arange(1000) < 300, -1, 1)
    mixture = fit_mixture(z, np.ones(1000))
    assert mixture.shares[mixture.means[:, 3] < 0].sum() == pytest.approx(0.3)
    assert np.sqrt(np.square(mixture.factors[:, 3]).sum(axis=1)).max() < 0.07


@pytest.mark.parametrize("others", [0.0, 1e-200])
def test_weights_that_have_collapsed_still_give_a_usable_spread(others):
    z = np.random.default_rng(0).normal(size=(50, 4))
    mixture = fit_mixture(z, np.r_[1.0, np.full(49, others)])
    assert np.linalg.svd(mixture.factors[0], compute_uv=False).min() > 0.1


def test_settling_moves_only_the_axes_that_are_as_wide_as_the_prior():
    mixture = Mixture(np.ones(1), np.array([[2.0, 1.0]]), np.diag([0.02, 1.0])[None])
    settled = settle(mixture, np.zeros(2), np.eye(2), pull=np.log(2))
    assert settled.means[0] == pytest.approx([2.0, 0.5], abs=1e-5)
    assert settled.factors == pytest.approx(mixture.factors, abs=1e-5)
