import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from osmc.inference.model import functions

ULP = 2.0**-52
NAN, INF = np.nan, np.inf
MAGNITUDES = np.geomspace(1e-300, 708, 20_001)
COUNTS = np.array([0, 1, 2, 6, 7, 8, 9, 30, 1e3, 1e6])[:, None, None]


@pytest.mark.parametrize("name", ["exp", "expm1"])
def test_exponentials_are_within_a_few_units_in_the_last_place(name):
    x = np.concatenate([MAGNITUDES, -MAGNITUDES, np.linspace(-40, 40, 50_001)])
    assert_allclose(getattr(functions, name)(x), getattr(np, name)(x), rtol=4 * ULP)


def test_log_is_within_a_few_units_in_the_last_place():
    x = np.concatenate([np.geomspace(1e-307, 1e308, 20_001), np.linspace(0.5, 2, 50_001)])
    assert_allclose(functions.log(x), np.log(x), rtol=4 * ULP)


def test_the_ends_of_each_range():
    assert_array_equal(functions.exp([-INF, -800, 0, 800, INF, NAN]), [0, 0, 1, INF, INF, NAN])
    assert_array_equal(functions.expm1([-INF, -800, 0, 800, NAN]), [-1, -1, 0, INF, NAN])
    assert_array_equal(functions.log([-1, 0, 1, INF, NAN]), [NAN, -INF, 0, INF, NAN])


def test_logaddexp_is_numpys():
    values = np.array([-INF, -2000, -30, -1, 0, 1e-3, 7, 900, INF, NAN])
    with np.errstate(invalid="ignore"):
        expected = np.logaddexp(values[:, None], values)
    assert_allclose(functions.logaddexp(values[:, None], values), expected, rtol=8 * ULP)


def assert_log_densities_agree(found, expected, scale):
    """Both sides cancel terms of about `scale`·log `scale`, and carry the rounding of those."""
    finite = np.isfinite(expected)
    assert_array_equal(found[~finite], expected[~finite])
    tolerance = 2e-14 * (10 + scale + abs(expected))
    assert (abs(found[finite] - expected[finite]) < tolerance[finite]).all()


def test_normal_log_density_is_scipys():
    means, sds = np.linspace(-50, 50, 37), np.array([[1e-3], [1], [1e5]])
    expected = stats.norm.logpdf(0.3, means, sds)
    assert_log_densities_agree(functions.normal_logpdf(0.3, means, sds), expected, 0)


def test_poisson_log_density_is_scipys():
    means = np.append(0, np.geomspace(1e-12, 1e9, 50))
    expected = stats.poisson.logpmf(COUNTS, means)
    assert_log_densities_agree(functions.poisson_logpdf(COUNTS, means), expected, COUNTS)


def test_binomial_log_density_is_scipys():
    n, p = np.array([0, 1, 5, 8, 9, 31, 1e3, 2e6]), np.array([[0], [1e-9], [0.3], [0.999], [1]])
    expected = stats.binom.logpmf(COUNTS, n, p)
    assert_log_densities_agree(functions.binomial_logpdf(COUNTS, n, p), expected, COUNTS + n)


def test_negative_binomial_log_density_is_scipys_whichever_arguments_vary():
    means, sizes = np.geomspace(1e-2, 1e7, 35), np.geomspace(1e-3, 50, 19)[:, None]
    expected = stats.nbinom.logpmf(COUNTS, sizes, sizes / (sizes + means))
    scale = COUNTS * (1 + sizes / means) + sizes  # SciPy rounds its p, and then takes 1 − p
    by_row = np.stack([functions.negbin_logpdf(y, means, sizes) for y in COUNTS.ravel()])
    assert_log_densities_agree(by_row, expected, scale)
    assert_log_densities_agree(functions.negbin_logpdf(COUNTS, means, sizes), expected, scale)


@pytest.mark.parametrize("size", [900, 1100, 1e6, 1e12, 1e25])
def test_negative_binomial_keeps_its_precision_as_the_size_grows(size):
    y, mean = 40, 33.0
    rising = math.fsum(math.log1p(j / size) for j in range(y))
    exact = rising + y * math.log(mean) - math.lgamma(y + 1) - (y + size) * math.log1p(mean / size)
    assert functions.negbin_logpdf(y, mean, size) == pytest.approx(exact, abs=1e-12)
    assert functions.negbin_logpdf(y, mean, INF) == pytest.approx(stats.poisson.logpmf(y, mean))


@pytest.mark.parametrize(
    ("name", "arguments", "expected"),
    [
        ("negbin", (0, 0, 2), 0),
        ("negbin", (1, 0, 2), -INF),
        ("negbin", (-1, 3, 2), -INF),
        ("negbin", (-9, 3, 2), -INF),
        ("negbin", (1, INF, 2), -INF),
        ("negbin", (1, -1, 2), NAN),
        ("negbin", (1, NAN, 2), NAN),
        ("negbin", (1, 3, 0), NAN),
        ("negbin", (1, 3, -2), NAN),
        ("negbin", (NAN, 3, 2), NAN),
        ("poisson", (-1, 3), -INF),
        ("poisson", (1, INF), -INF),
        ("poisson", (0, -1), NAN),
        ("binomial", (-1, 3, 0.5), -INF),
        ("binomial", (1, 3, 1.5), NAN),
        ("binomial", (1, -3, 0.5), NAN),
        ("normal", (1, INF, 1), -INF),
        ("normal", (1, 0, 0), NAN),
        ("normal", (1, 0, -1), NAN),
    ],
)
def test_impossible_values_give_minus_infinity_and_invalid_parameters_nan(
    name, arguments, expected
):
    assert_array_equal(getattr(functions, f"{name}_logpdf")(*arguments), expected)


@pytest.mark.parametrize("shape", [(), (0,), (5,), (3, 0), (0, 3), (3, 1), (3, 17), (2, 3, 4)])
def test_results_have_the_shape_that_numpy_would_give(shape):
    x = np.arange(1, 1 + math.prod(shape)).reshape(shape)
    assert_allclose(functions.log(x.T), np.log(x.T), strict=True)
    assert_allclose(
        functions.negbin_logpdf(2, x, 1), stats.geom.logpmf(3, 1 / (1 + x)), strict=True
    )


@pytest.mark.parametrize("size", [1e-300, 2.0, 1e9, 0.0, -1.0, NAN])
def test_a_negative_binomial_size_gives_the_same_bits_whether_or_not_a_row_shares_it(size):
    for mean in 3.0, 0.0, -0.0, 1e-310, 1e-200, 1e100, 1e308, -1e-310, -2.0, INF, -INF, NAN, -NAN:
        for y in 0, 4:
            means = np.array([[5.0, mean]])
            varied = functions.negbin_logpdf(y, means, np.full((1, 2), size))
            assert_array_equal(functions.negbin_logpdf(y, means, size), varied)


def test_one_rows_arguments_never_change_another_rows_bits():
    means, sizes = np.random.default_rng(0).gamma(1, 30, (4, 20)), np.array([[1e9], [30], [2], [9]])
    together = functions.negbin_logpdf(17, means, sizes)
    columns = functions.negbin_logpdf(17, means[:, :1], sizes)
    for row in range(4):
        assert_array_equal(together[row], functions.negbin_logpdf(17, means[[row]], sizes[row])[0])
        assert columns[row, 0] == functions.negbin_logpdf(17, means[row, 0], sizes[row, 0])
