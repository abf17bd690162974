import numpy as np
import pytest
from scipy import stats

import osmc
from benchmarks.linear_gaussian import MODEL, kalman, make_data

COUNTS = np.array([3, 7, 4, 6, 5, 9, 2, 4])
PRIOR = {"rate": stats.gamma(2, scale=2), "share": stats.beta(2, 2)}
EXACT = {"rate": stats.gamma(2 + COUNTS.sum(), scale=1 / 8.5), "share": stats.beta(8, 26)}
PROPOSAL = {"rate": stats.lognorm(0.3, scale=5.6), "share": stats.beta(3, 6)}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def likelihood(theta):
    counted = stats.poisson.logpmf(COUNTS[:, None], theta["rate"]).sum(axis=0)
    return counted + stats.binom.logpmf(6, 30, theta["share"])


def drawn(proposal, count):
    rng = np.random.default_rng(0)
    samples = {name: each.rvs(count, random_state=rng) for name, each in proposal.items()}
    return samples, sum(each.logpdf(samples[name]) for name, each in proposal.items())


def assert_matches(posterior, exact, size):
    """`size` is the number of independent draws that the posterior is worth."""
    for name, each in exact.items():
        assert abs(posterior.mean[name] - each.mean()) < 4 * each.std() / np.sqrt(size)
        assert abs(posterior.sd[name] / each.std() - 1) < 4 / np.sqrt(2 * size)


def test_a_biased_and_too_wide_proposal_becomes_the_closed_form_posterior():
    result = osmc.correct_posterior(*drawn(PROPOSAL, 10_000), PRIOR, likelihood, seed=0)
    assert result.warnings == []
    assert_matches(result.posterior, EXACT, result.importance.ess)
    for name, exact in EXACT.items():
        distance = stats.kstest(result.resampled[name], exact.cdf).statistic
        assert distance < 2.2 / np.sqrt(result.importance.ess)
        shift = (exact.mean() - PROPOSAL[name].mean()) / PROPOSAL[name].std()
        assert result.shifts[name] == pytest.approx(shift, abs=0.05)


def test_with_the_target_as_proposal_the_weights_are_uniform_and_nothing_is_tempered():
    result = osmc.correct_posterior(*drawn(EXACT, 500), PRIOR, likelihood, temper=True)
    np.testing.assert_allclose(result.posterior.weights, 1 / 500, rtol=1e-9)
    assert (result.warnings, result.tempering) == ([], None)


def test_tempering_repairs_a_collapse_in_41_dimensions():
    rng, names = np.random.default_rng(0), [f"p{i}" for i in range(41)]
    design, y = rng.normal(0, 0.4, (41, 41)), rng.normal(size=41)
    covariance = np.linalg.inv(design.T @ design + np.eye(41))
    means, sds = covariance @ design.T @ y, np.sqrt(np.diag(covariance))
    exact = dict(zip(names, map(stats.norm, means, sds), strict=True))
    proposal = dict(zip(names, map(stats.norm, means + sds, 2 * sds), strict=True))

    def regression(theta):
        return -0.5 * np.square(np.column_stack([theta[n] for n in names]) @ design.T - y).sum(1)

    arguments = *drawn(proposal, 2000), dict.fromkeys(names, stats.norm()), regression
    with pytest.warns(UserWarning, match="ESS|One sample|Pareto"):
        assert len(osmc.correct_posterior(*arguments).warnings) == 3
    result = osmc.correct_posterior(*arguments, temper=True, seed=0)
    assert (result.warnings, result.tempering.temperatures[-1]) == ([], 1)
    assert_matches(result.posterior, exact, size=500)  # the last stage keeps half effective


@pytest.mark.parametrize(
    ("proposal", "temper"), [(stats.beta(8, 2), False), (stats.beta(8, 12), True)]
)
def test_a_noisy_particle_filter_still_gives_the_exact_posterior(proposal, temper):
    ys, grid = make_data(40, seed=7), np.linspace(0.0005, 0.9995, 1000)
    mass = np.exp(kalman(ys, grid, 0.5, 1.0)[0])
    exact = stats.rv_histogram((mass, np.linspace(0, 1, 1001)), density=False)
    result = osmc.correct_posterior(
        *drawn({"rho": proposal}, 2000),
        {"rho": stats.uniform(), "sigma": 0.5, "tau": 1.0},
        osmc.filter_likelihood(MODEL, ys, n_particles=60),
        temper=temper,
        seed=0,
    )
    assert (result.tempering is not None) == temper
    assert_matches(result.posterior, {"rho": exact}, 250 if temper else result.importance.ess)


def test_tempering_moves_a_discrete_parameter_and_keeps_a_fixed_one():
    prior, days = {"days": stats.randint(0, 30), "one": 1.0}, np.arange(30)
    samples = {"days": stats.randint(0, 30).rvs(1000, random_state=0), "one": np.ones(1000)}
    exact = stats.norm.pdf(days, 20.3, 0.8) / stats.norm.pdf(days, 20.3, 0.8).sum()
    result = osmc.correct_posterior(
        samples,
        np.zeros(1000),
        prior,
        lambda theta: stats.norm.logpdf(theta["days"], 20.3 * theta["one"], 0.8),
        temper=True,
        seed=0,
    )
    assert result.tempering
    shares = np.bincount(result.resampled["days"].astype(int), minlength=30) / 1000
    np.testing.assert_allclose(shares, exact, atol=4 * np.sqrt(0.25 / 500))
    assert result.shifts["one"] == 0


def test_a_discrete_prior_of_scipys_newer_kind_is_weighed_by_its_mass():
    days, prior = np.arange(11.0), {"days": stats.Binomial(n=10, p=0.3)}
    result = osmc.correct_posterior({"days": days}, np.zeros(11), prior, lambda theta: np.zeros(11))
    np.testing.assert_allclose(result.posterior.weights, stats.binom.pmf(days, 10, 0.3))


def test_a_joint_prior_reads_its_parameters_as_it_does_in_smc2():
    class Joint:
        def sample(self, n, rng):
            return {"rate": rng.gamma(2, 2, n), "share": rng.beta(2, 2, n), "scale": 2.0}

        def logpdf(self, theta):
            rate = stats.gamma.logpdf(theta.rate, 2, scale=theta["scale"])
            return rate + stats.beta.logpdf(theta.share, 2, 2)

    joint, independent = (
        osmc.correct_posterior(*drawn(PROPOSAL, 200), prior, likelihood).importance.log_weights
        for prior in (Joint(), PRIOR)
    )
    np.testing.assert_allclose(joint, independent)


def fragile(theta, rng):
    if theta["rate"] > 8:
        raise OverflowError("the wells ran dry")
    return {"cases": rng.gamma(100, theta["rate"] / 100, len(COUNTS))}


def test_failures_and_samples_outside_the_prior_have_weight_zero_and_are_counted():
    samples, log_q = drawn({"rate": stats.norm(5, 3)}, 400)
    simulated = osmc.simulator_likelihood(fragile, {"cases": COUNTS})
    result = osmc.correct_posterior(samples, log_q, PRIOR, simulated, seed=0)
    outside, failed = samples["rate"] < 0, samples["rate"] > 8
    assert (result.outside_thetas, result.failed_thetas) == (outside.sum(), failed.sum())
    np.testing.assert_equal(result.importance.log_weights == -np.inf, outside | failed)
    assert f"outside the prior ({outside.sum()} for rate)" in result.warnings[0]
    assert "OverflowError: the wells ran dry" in result.warnings[1]


def test_a_simulator_that_always_fails_stops_early_with_its_own_error():
    calls = []

    def broken(theta, rng):
        calls.append(theta)
        return theta["absent"]

    simulated = osmc.simulator_likelihood(broken, {"cases": COUNTS})
    with pytest.raises(osmc.ModelError, match="KeyError: 'absent'"):
        osmc.correct_posterior(*drawn(PROPOSAL, 5000), PRIOR, simulated)
    assert len(calls) < 1000


def test_a_subset_is_seeded_and_a_larger_one_reuses_it():
    calls, cache, (samples, log_q) = [], {}, drawn(EXACT, 1000)
    simulated = osmc.simulator_likelihood(
        lambda theta, rng: calls.append(1) or fragile(theta, rng), {"cases": COUNTS}
    )

    def run(subset, seed=0):
        return osmc.correct_posterior(
            samples, log_q, PRIOR, simulated, subset=subset, cache=cache, seed=seed
        )

    small, large = run(50), run(120)
    assert len(calls) == len(large.rows) == 120
    assert set(small.rows) < set(large.rows)
    np.testing.assert_equal(large.proposal.samples["rate"], samples["rate"][large.rows])
    assert set(run(50, seed=1).rows) != set(small.rows)


@pytest.mark.parametrize("kind", ["filter", "simulator"])
def test_the_bits_are_the_same_in_place_on_threads_and_on_dask(kind, client):
    if kind == "filter":
        weigh = osmc.filter_likelihood(MODEL, make_data(20, seed=0), n_particles=700)
    else:
        weigh = osmc.simulator_likelihood(fragile, {"cases": COUNTS})
    prior = {"rho": stats.uniform(), "sigma": 0.5, "tau": 1.0, "rate": PRIOR["rate"]}
    arguments = *drawn({"rho": stats.beta(8, 2), "rate": EXACT["rate"]}, 37), prior, weigh
    first, *others = (
        osmc.correct_posterior(*arguments, seed=5, parallel=parallel)
        for parallel in (False, True, client)
    )
    for other in others:
        np.testing.assert_equal(vars(other.importance), vars(first.importance))
        np.testing.assert_equal(other.resampled, first.resampled)


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        ({"rat": [1.0, 2.0]}, '"rat" has no prior. Did you mean "rate"'),
        ({"rate": [1.0]}, "log_proposal has 2 values"),
        ({"rate": [1.0, np.nan]}, '"rate" is nan for sample 1'),
        ({"rate": [-1.0, -2.0]}, r"Every sample is outside the prior \(2 for rate\)"),
    ],
)
def test_unsound_samples_are_refused(samples, message):
    with pytest.raises(ValueError, match=message):
        osmc.correct_posterior(samples, [0.0, 0.0], PRIOR, likelihood)
