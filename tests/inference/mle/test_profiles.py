import numpy as np
import pytest
from scipy import optimize, stats

import osmc
from benchmarks.linear_gaussian import MODEL, kalman, make_data
from tests.surveillance.calibration import counting

VALUES = np.linspace(-1, 5, 30)
QUADRATIC = -100 - 0.5 * ((VALUES - 2) / 0.8) ** 2


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-9, 0), (1, 1e7)])
def test_a_noiseless_quadratic_gives_the_cutoff_1_921_and_the_wald_interval(scale, offset):
    profile = osmc.mcap(offset + scale * VALUES, QUADRATIC)
    assert profile.cutoff == pytest.approx(1.921, abs=5e-4)
    ends = (np.array(profile.interval) - offset) / scale
    np.testing.assert_allclose(ends, stats.norm(2, 0.8).interval(0.95), atol=1e-4)
    assert profile.statistical_se / scale == pytest.approx(0.8)
    assert profile.warnings == []


def test_the_level_sets_the_cutoff():
    assert osmc.mcap(VALUES, QUADRATIC, level=0.8).cutoff == pytest.approx(
        stats.chi2.ppf(0.8, 1) / 2
    )


def test_noise_raises_the_cutoff_as_a_weighted_quadratic_fit_says():
    heights = QUADRATIC + np.random.default_rng(0).normal(0, 0.7, 30)
    profile = osmc.mcap(VALUES, heights)
    distances = np.abs(VALUES - profile.estimate)
    near = distances < (reach := np.sort(distances)[21])
    weights = (1 - (distances[near] / reach) ** 3) ** 3
    (c, b, _), v = np.polyfit(VALUES[near], heights[near], 2, w=np.sqrt(weights), cov=True)
    variance = (v[1, 1] - 2 * b / c * v[0, 1] + (b / c) ** 2 * v[0, 0]) / (4 * c**2)
    assert profile.monte_carlo_se == pytest.approx(np.sqrt(variance))
    assert profile.cutoff == pytest.approx(stats.chi2.ppf(0.95, 1) * (0.5 - c * variance))
    assert profile.cutoff > 1.93


def test_the_interval_matches_the_exact_profiles():
    ys = make_data(150, seed=7, rho=0.7, sigma=1.0, tau=0.7)

    def exact(rho):
        best = optimize.minimize_scalar(lambda s: -kalman(ys, rho, s, 0.7)[0], bounds=(0.1, 3))
        return -best.fun

    top = optimize.minimize_scalar(lambda rho: -exact(rho), bounds=(0, 1), options={"xatol": 1e-3})
    ends = [
        optimize.brentq(lambda rho: exact(rho) + top.fun + 1.921, top.x, far, xtol=1e-4)
        for far in (0, 1)
    ]
    ranges = {"rho": (-1, 1), "sigma": (0.1, 3), "tau": 0.7}
    profile = osmc.profile_likelihood(
        MODEL, ranges, ys, "rho", n_values=24, n_starts=1, n_iterations=15, n_particles=600, seed=0
    )
    # An end errs by the maximum's Monte Carlo error, and by about as much again for the width.
    assert profile.monte_carlo_se < 0.15 * profile.statistical_se
    assert profile.interval == pytest.approx(ends, abs=4 * 2 * profile.monte_carlo_se)
    assert profile.interval == pytest.approx(ends, abs=0.1 * (ends[1] - ends[0]))
    assert profile.other_estimates["sigma"].shape == (24,)


def test_the_only_free_parameter_can_be_profiled_at_given_values():
    ys, values = make_data(50, seed=3), np.linspace(0.4, 1.8, 15)
    ranges = {"rho": 0.9, "sigma": 0.5, "tau": (0.1, 3)}
    profile = osmc.profile_likelihood(MODEL, ranges, ys, "tau", values, seed=0)
    exact = osmc.mcap(values, kalman(ys, 0.9, 0.5, values)[0])
    assert profile.interval == pytest.approx(exact.interval, abs=0.3 * exact.statistical_se)


@pytest.mark.parametrize("whole", [stats.poisson(12), stats.Binomial(n=40, p=0.3)])
def test_a_whole_number_is_profiled_at_whole_values_with_or_without_an_upper_bound(whole):
    ys, ranges = counting.counts(12, days=5), {"rate": whole, "share": 1.0}
    profile = osmc.profile_likelihood(
        counting.model, ranges, ys, "rate", n_particles=2, perturbation=np.float32(0.5), seed=0
    )
    assert (np.diff(profile.values) == 1).all()
    exact = stats.poisson.logpmf(ys[:, None], profile.values).sum(axis=0)
    np.testing.assert_allclose(profile.log_likelihoods, exact, rtol=1e-6)
    assert profile.interval[0] < ys.mean() < profile.interval[1] < np.inf


def test_an_end_that_the_profile_does_not_reach_is_infinite():
    with pytest.warns(UserWarning, match="open above 2.93"):
        profile = osmc.mcap(VALUES[:20], QUADRATIC[:20])
    assert profile.interval == pytest.approx((2 - 1.96 * 0.8, np.inf), abs=1e-3)


def test_a_profile_with_no_maximum_or_with_failed_points_says_so():
    with pytest.warns(UserWarning, match="no summit|not finite|open|Only 1"):
        profile = osmc.mcap(VALUES, np.append(VALUES[:-1] ** 2, -np.inf))
    assert [text[:19] for text in profile.warnings[:2]] == [
        "1 of the log-likeli",
        "The profile has no ",
    ]


def test_too_few_values_are_refused():
    with pytest.raises(ValueError, match="finite at 3 values"):
        osmc.mcap([1, 2, 3] * 5, np.zeros(15))
