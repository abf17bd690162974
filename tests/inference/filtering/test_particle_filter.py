from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import osmc
from benchmarks import linear_gaussian
from benchmarks.linear_gaussian import MODEL, TRUTH
from benchmarks.speed import workload
from osmc.inference.model.series import make_series

YS = linear_gaussian.make_data(30, seed=1)


def replicated(count):
    return {name: np.full(count, value) for name, value in TRUTH.items()}


@pytest.mark.parametrize(("n_particles", "threshold"), [(3, 1), (21, 0.5), (21, 1), (70, 0)])
def test_the_likelihood_is_unbiased_for_the_kalman_likelihood(n_particles, threshold):
    ys = np.where(np.arange(8) == 4, np.nan, YS[:8])
    options = {"n_particles": n_particles, "resample_threshold": threshold, "seed": 0}
    run = osmc.particle_filter(MODEL, replicated(40_000), ys, **options)
    ratios = np.exp(run.log_evidence - linear_gaussian.kalman(ys, **TRUTH)[0])
    assert stats.sem(ratios) < 0.02
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios)


def test_filtering_means_are_the_kalman_means():
    run = osmc.particle_filter(MODEL, replicated(40), YS, n_particles=5000, seed=0)
    means = run.filtering_means["level"]
    errors = means.mean(axis=0) - linear_gaussian.kalman(YS, **TRUTH)[1]
    assert (abs(errors) < 5 * stats.sem(means)).all()


def test_the_seir_workload_has_its_known_likelihood():
    estimates = workload.run(workload.parameters(), workload.cases(), filters=1000, seed=0)
    ratios = np.exp(estimates - workload.LOG_LIKELIHOOD)
    error = np.hypot(stats.sem(ratios) / ratios.mean(), 0.005)
    assert error < 0.05
    assert abs(np.log(ratios.mean())) < 4 * error


def test_one_filter_gives_plain_values_and_is_the_first_of_several():
    one = osmc.particle_filter(MODEL, TRUTH, YS, n_particles=50, seed=3)
    several = osmc.particle_filter(MODEL, TRUTH | {"rho": [0.9, 0.1]}, YS, n_particles=50, seed=3)
    assert type(one.log_evidence) is float
    assert one.log_evidence == several.log_evidence[0]
    assert_array_equal(one.ess_history, several.ess_history[0], strict=True)
    assert_array_equal(one.filtering_means["level"], several.filtering_means["level"][0])
    assert one.ess_history.shape == YS.shape
    assert one.log_evidence != osmc.particle_filter(MODEL, TRUTH, YS, n_particles=50).log_evidence


def test_several_steps_to_an_observation_are_missing_observations_between():
    spaced = np.column_stack([np.full((30, 2), np.nan), YS]).ravel()
    stepped = osmc.particle_filter(MODEL, TRUTH, YS, steps=3, seed=0)
    padded = osmc.particle_filter(MODEL, TRUTH, spaced, seed=0)
    assert stepped.log_evidence == pytest.approx(padded.log_evidence, rel=1e-14)
    assert_array_equal(stepped.filtering_means["level"], padded.filtering_means["level"][2::3])


def test_covariates_and_accumulators_follow_the_steps():
    def transition(x, theta, t, rng):
        x.total += theta.dose * (t + 1)

    model = osmc.Model(
        states=["total"],
        initial=lambda x, theta, rng: None,
        transition=transition,
        log_likelihood=lambda x, theta, y: osmc.poisson_logpdf(y, x.total * theta.dose),
        accumulators=["total"],
    )
    run = osmc.particle_filter(model, {}, [9, 50], steps=2, covariates={"dose": [1, 2, 3, 4]})
    assert_allclose(run.filtering_means["total"], [5, 25])
    assert run.log_evidence == pytest.approx(stats.poisson.logpmf([9, 50], [10, 100]).sum())


def test_a_suppressed_count_has_the_probability_of_all_that_it_could_be():
    model = replace(MODEL, log_likelihood=lambda x, theta, y: osmc.poisson_logpdf(y, 3.5))
    series, _ = make_series(model, [np.nan], None, 1, start=7)
    run = osmc.particle_filter(model, TRUTH, replace(series, below=np.array([[5.0]])))
    expected = special.logsumexp(stats.poisson.logpmf(range(5), 3.5))
    assert run.log_evidence == pytest.approx(expected)


def test_impossible_data_have_no_likelihood_and_are_no_failure():
    model = replace(MODEL, log_likelihood=lambda x, theta, y: osmc.poisson_logpdf(y, 0))
    run = osmc.particle_filter(model, replicated(2), [0, 3, 0])
    assert (run.log_evidence == -np.inf).all()
    assert not run.failed.any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n_particles": 0}, "n_particles must be a whole number"),
        ({"n_particles": 1e3}, "n_particles must be a whole number"),
        ({"resample_threshold": 50}, "resample_threshold must be from 0 to 1"),
        ({"ys": []}, "at least one observation"),
        ({"theta": TRUTH | {"rho": [1, 2], "tau": [1, 2, 3]}}, "arrays of one length"),
        ({"theta": TRUTH | {"rho": stats.uniform()}}, '"rho" must be a number'),
        ({"covariates": {"rho": YS}}, '"rho" is both a parameter and a covariate'),
        ({"parallel": 2}, "parallel must be True, False or a Dask client"),
    ],
)
def test_a_bad_argument_is_named(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        osmc.particle_filter(MODEL, **{"theta": TRUTH, "ys": YS} | change)
