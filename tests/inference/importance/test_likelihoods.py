import numpy as np
import pytest
from scipy import stats

import osmc

OBSERVED = {
    "cases": {"A": [4, np.nan, 9], "B": [0, 2, 30]},
    "deaths": {"A": [0, 1, 0], "B": [0, 0, 3]},
}
CASES = np.array([[5.0, 6.0, 7.0], [1.0, 4.0, 16.0]])


def weigh(simulated, **options):
    likelihood = osmc.simulator_likelihood(lambda theta, rng: simulated, OBSERVED, **options)
    return likelihood({"k": np.array([3.0])}, np.zeros(1, np.uint64))[0]


def negbin(signal, means):
    return np.nansum(stats.nbinom.logpmf(list(OBSERVED[signal].values()), 3, 3 / (3 + means)))


@pytest.mark.parametrize("size", [3.0, "k"])
def test_signals_are_weighted_negative_binomials_summed_over_locations(size):
    simulated = {"cases": CASES, "deaths": {"B": CASES[1] / 10, "A": CASES[0] / 10}}
    exact = 2 * negbin("cases", CASES) + 0.5 * negbin("deaths", CASES / 10)
    assert weigh(simulated, size=size, weights={"cases": 2, "deaths": 0.5}) == pytest.approx(exact)


def test_a_signal_of_weight_zero_need_not_be_simulated():
    found = weigh({"cases": CASES}, size=3, weights={"deaths": 0})
    assert found == pytest.approx(negbin("cases", CASES))


def test_a_simulated_zero_is_unlikely_but_possible():
    assert -np.inf < weigh({"cases": CASES, "deaths": 0 * CASES}) < -50


@pytest.mark.parametrize("deaths", [None, -CASES, np.nan * CASES, np.inf * CASES])
def test_a_simulation_with_no_usable_counts_fails(deaths):
    assert np.isnan(weigh(None if deaths is None else {"cases": CASES, "deaths": deaths}))


@pytest.mark.parametrize(
    ("simulated", "message"),
    [
        ({"cases": CASES.T}, r"shape \(3, 2\), and the data have \(2, 3\)"),
        ({"cases": CASES}, 'holds "deaths"'),
        ({"cases": {"A": CASES[0]}}, "for the locations"),
    ],
)
def test_a_simulator_that_does_not_fit_the_data_is_an_error_and_not_a_failure(simulated, message):
    with pytest.raises(osmc.ModelError, match=message):
        weigh(simulated)
