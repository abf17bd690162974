import numpy as np
import pytest
from scipy import stats

import osmc


def test_the_crps_of_a_standard_normal_at_zero_is_0_2337():
    quantiles = stats.norm.ppf((np.arange(10_000) + 0.5) / 10_000)
    assert osmc.crps(quantiles, 0.0) == pytest.approx(0.2337, abs=5e-5)


@pytest.mark.parametrize("y", [0.0, 1.3, -4.0])
def test_random_draws_give_the_normals_closed_form(y):
    exact = y * (2 * stats.norm.cdf(y) - 1) + 2 * stats.norm.pdf(y) - 1 / np.sqrt(np.pi)
    scores = osmc.crps(np.random.default_rng(0).standard_normal((20_000, 30)), y)
    assert abs(scores.mean() - exact) < 4 * stats.sem(scores)


def test_it_is_the_energy_form_for_each_column():
    draws, ys = np.random.default_rng(0).poisson(5.0, (37, 3)), np.array([0, 5, 11])
    between = np.abs(draws[:, None] - draws).mean(axis=(0, 1))
    np.testing.assert_allclose(osmc.crps(draws, ys), np.abs(draws - ys).mean(axis=0) - between / 2)


def test_one_draw_gives_the_absolute_error_and_a_missing_value_gives_nan():
    np.testing.assert_equal(osmc.crps([3.0], [1.0, np.nan]), [2.0, np.nan])


@pytest.mark.parametrize(
    ("draws", "y", "message"),
    [([], 0, "at least one draw"), (np.ones((3, 50)), np.ones(3), "along the first axis")],
)
def test_draws_of_the_wrong_shape_are_refused(draws, y, message):
    with pytest.raises(ValueError, match=message):
        osmc.crps(draws, y)
