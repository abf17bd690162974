import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from osmc.inference.kernels import weights as kernels
from osmc.inference.model.rng import row_keys


def weigh(log_density, weights):
    weights, log_likelihood, ess = np.array(weights), np.ones(len(weights)), np.empty(len(weights))
    kernels.weigh(np.array(log_density, float), weights, log_likelihood, ess)
    return weights, log_likelihood - 1, ess


@pytest.mark.parametrize("width", [1, 7, 16, 45])
def test_weighing_and_averaging_agree_with_numpy(width):
    rng = np.random.default_rng(width)
    before, density = rng.dirichlet(np.ones(width), 6), rng.normal(-5000, 3, (6, width))
    weights, log_likelihood, ess = weigh(density, before)
    assert_allclose(weights, special.softmax(density + np.log(before), axis=1), rtol=1e-11)
    assert_allclose(log_likelihood, special.logsumexp(density, b=before, axis=1), rtol=1e-14)
    assert_allclose(ess, 1 / np.square(weights).sum(axis=1), rtol=1e-14)
    means = np.empty((2, 6))
    kernels.average(np.vstack([density, before]), weights, means)
    assert_allclose(means, (np.stack([density, before]) * weights).sum(axis=2), rtol=1e-14)


def test_a_hopeless_or_broken_row_is_marked_and_keeps_usable_weights():
    density = [[-np.inf, -np.inf], [0, np.nan], [np.inf, 0], [0, -9000]]
    weights, log_likelihood, ess = weigh(density, [[0.9, 0.1]] * 3 + [[0.0, 1.0]])
    assert_array_equal(log_likelihood, [-np.inf, np.nan, np.nan, -9000])
    assert_array_equal(weights, [[0.5, 0.5]] * 3 + [[0, 1]])
    assert_array_equal(ess, [0, 0, 0, 1])


def test_systematic_resampling_rounds_each_expected_count_without_bias():
    count, shares = 20_000, np.array([0, 0.31, 0.02, 0, 0, 0.5, 0.17, 0])
    weights, ess = np.tile(shares, (count, 1)), np.tile([1.0, 5.0], count // 2)
    rows, parents = np.empty(count, np.uint32), np.empty((count, 9), np.uint32)
    chosen = kernels.choose_parents(row_keys(count, "parents"), weights, ess, 4.0, rows, parents)
    values = np.tile(np.arange(8.0), (count, 1))
    kernels.inherit(values, count, rows[:chosen], parents, np.empty((1, 8)))

    offspring = (values[::2, :, None] == np.arange(8)).sum(axis=1)
    assert (abs(offspring - 8 * shares) < 1).all()
    assert_allclose(offspring.mean(axis=0), 8 * shares, atol=4 * 0.5 / np.sqrt(chosen))
    assert (weights[::2] == 1 / 8).all()
    assert (weights[1::2] == shares).all()
    assert (values[1::2] == np.arange(8)).all()


@pytest.mark.parametrize("width", [1, 15, 16, 17, 24, 64, 200, 257, 1000])
@pytest.mark.parametrize("evenness", [0.01, 1, 100])
def test_rows_of_any_width_and_spread_inherit_from_systematic_parents(width, evenness):
    rng, count = np.random.default_rng(width), 30
    shares, values = rng.dirichlet(np.full(width, evenness), count), rng.random((count, width))
    ess = rng.choice([1.0, 5.0], count)
    rows, parents = np.empty(count, np.uint32), np.empty((count, width + 1), np.uint32)
    chosen = kernels.choose_parents(row_keys(count, 0), shares.copy(), ess, 4.0, rows, parents)
    rows, expected = rows[:chosen], values.copy()
    for row, parent in zip(rows, parents[:chosen, :width].astype(int), strict=True):
        assert (np.diff(parent) >= 0).all()
        # One offset must explain where every particle's offspring end.
        shifts = np.bincount(parent, minlength=width).cumsum() - shares[row].cumsum() * width
        assert np.ptp(shifts) < 1
        expected[row] = values[row, parent]

    out, means = np.empty_like(values), np.empty(count)
    kernels.inherit_into(values, shares, rows, parents, out, means)
    assert_allclose(means, (values * shares).sum(axis=1), rtol=1e-14)
    assert_array_equal(out, expected)
    kernels.inherit(values, count, rows, parents, np.empty((1, width)))
    assert_array_equal(values, expected)


def test_parents_may_come_in_any_order():
    rng = np.random.default_rng(0)
    values, parents = rng.random((1, 70)), rng.integers(0, 70, (1, 71), np.uint32)
    expected = values[:, parents[0, :70]]
    kernels.inherit(values, 1, np.zeros(1, np.uint32), parents, np.empty((1, 70)))
    assert_array_equal(values, expected)
