from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

import osmc
from benchmarks.linear_gaussian import MODEL, kalman, make_data
from osmc.inference.mle.ranges import Axis, SearchSpace
from osmc.inference.mle.search import Search

YS = make_data(100, seed=7)
RANGES = {"rho": (-1, 1), "sigma": (0.05, 3), "tau": stats.lognorm(1)}
QUICK = {"n_particles": 100, "n_iterations": 5, "n_starts": 2, "seed": 0}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def maximum(log_likelihood, start):
    return -optimize.minimize(lambda p: -log_likelihood(*p), start, method="Nelder-Mead").fun


@pytest.mark.parametrize("cooling", ["geometric", "hyperbolic"])
def test_if2_comes_within_one_log_unit_of_the_exact_maximum(cooling):
    fit = osmc.iterated_filter(MODEL, RANGES, YS, n_particles=500, cooling=cooling, seed=0)
    reached = kalman(YS, **fit.estimate)[0]
    assert maximum(lambda *p: kalman(YS, *p)[0], [0.8, 0.5, 1]) - reached < 1
    # The jackknife's error is itself uncertain, with nine degrees of freedom.
    assert abs(fit.log_likelihood - reached) < 6 * fit.log_likelihood_se < 2
    assert fit.traces["rho"].shape == (6, 51)
    assert fit.log_likelihood_trace.shape == (6, 50)


def test_the_iterated_eakf_comes_within_one_log_unit_of_the_exact_maximum():
    model = replace(
        MODEL, observe=lambda x, theta, rng: rng.normal(x.level + theta.mean, theta.tau),
        log_likelihood=lambda x, theta, y: osmc.normal_logpdf(y, x.level + theta.mean, theta.tau),
    )  # fmt: skip
    ys, ranges = YS + 3, {"rho": (-1, 1), "mean": (-10, 10), "sigma": 0.5, "tau": 1.0}

    def exact(rho, mean):
        return kalman(ys - mean, rho, 0.5, 1.0)[0]

    fit = osmc.iterated_filter(
        model, ranges, ys, method="eakf", n_particles=200, n_iterations=30, n_starts=4, seed=0
    )
    assert maximum(exact, [0.8, 3]) - exact(**fit.estimate) < 1


def test_an_initial_value_is_found_from_the_first_observations():
    model = replace(MODEL, initial=lambda x, theta, rng: setattr(x, "level", theta.first))
    decay = 0.9 ** np.arange(1, 101)
    ys, ranges = YS + 12 * decay, {"first": (0, 40), "rho": 0.9, "sigma": 0.5, "tau": 1.0}

    def exact(first):
        return kalman(ys - first * decay, 0.9, 0.5, 1.0)[0]

    fit = osmc.iterated_filter(
        model, ranges, ys, initial_values=["first"], n_particles=300, n_starts=3, seed=0
    )
    assert maximum(exact, [10]) - exact(**fit.estimate) < 1


@pytest.mark.parametrize(("cooling", "halfway"), [("geometric", 0.2), ("hyperbolic", 1 / 13)])
def test_perturbations_cool_and_an_initial_value_moves_only_at_the_start(cooling, halfway):
    search = Search(
        cooling=cooling, cooling_fraction=0.04, n_iterations=5, perturbation=3, initial_values=["b"]
    )
    sizes = search.sizes(SearchSpace(dict.fromkeys("ab", Axis(0, 1)), {}), observations=9)
    np.testing.assert_allclose(sizes[:, :, 0].ravel()[[0, 22, 44]], [1, halfway, 0.04])
    assert sizes[0, 0, 1] == 3
    assert not sizes[:, 1:, 1].any()


def test_the_search_starts_where_told_stays_in_range_and_warns_at_its_end():
    model = replace(MODEL, log_likelihood=lambda x, theta, y: osmc.normal_logpdf(y, theta.rho, 0.1))
    ranges, start = {"rho": (0.1, 0.3), "sigma": 0.5, "tau": 1.0}, {"rho": [0.15, 0.2]}
    with pytest.warns(UserWarning, match='"rho", .* is at the end of its range'):
        fit = osmc.iterated_filter(model, ranges, np.ones(50), start=start, n_starts=2, seed=0)
    np.testing.assert_allclose(fit.traces["rho"][:, 0], [0.15, 0.2])
    assert 0.1 <= fit.traces["rho"].min() <= fit.traces["rho"].max() <= 0.3
    assert fit.theta == {"sigma": 0.5, "tau": 1.0, **fit.estimate}


def test_a_discrete_parameter_takes_whole_values():
    model = replace(
        MODEL, log_likelihood=lambda x, theta, y: osmc.normal_logpdf(y, x.level + theta.shift, 1.0)
    )
    ranges = {"shift": stats.randint(0, 10), "rho": 0.0, "sigma": 0.1}
    fit = osmc.iterated_filter(model, ranges, np.full(30, 6.0), **QUICK | {"n_iterations": 20})
    assert fit.estimate == {"shift": 6}


def test_particles_with_impossible_parameters_do_not_sink_the_rest():
    ranges = {"rho": 0.9, "sigma": 0.5, "tau": (-1, 3)}
    fit = osmc.iterated_filter(MODEL, ranges, YS, start={"tau": 0.1}, **QUICK)
    assert np.isfinite(fit.log_likelihood_trace).all()


@pytest.mark.parametrize("method", ["if2", "eakf"])
def test_the_bits_are_the_same_in_place_on_threads_and_on_dask(method, client):
    options = {"method": method, "n_particles": 4000, "n_iterations": 2, "n_starts": 4, "seed": 3}
    first, *others = (
        osmc.iterated_filter(MODEL, RANGES, YS[:8], parallel=parallel, n_replicates=2, **options)
        for parallel in (False, True, client)
    )
    for other in others:
        np.testing.assert_equal(vars(other), vars(first))


@pytest.mark.parametrize(
    ("ranges", "options", "message"),
    [
        ({"rho": (1, 0)}, {}, 'range of "rho"'),
        (dict.fromkeys(RANGES, 0.5), {}, "Every parameter is fixed"),
        ({}, {"initial_values": ["rh"]}, 'Did you mean "rho"'),
        ({"tau": 1.0}, {"perturbation": {"tau": 1}}, '"tau", which is fixed'),
        ({}, {"start": {"rho": 2}}, "from -1 to 1"),
        ({}, {"cooling": "linear"}, "geometric"),
        ({}, {"inflation": 1.1}, "settings of the EAKF"),
    ],
)
def test_settings_that_cannot_work_are_refused(ranges, options, message):
    with pytest.raises(ValueError, match=message):
        osmc.iterated_filter(MODEL, RANGES | ranges, YS, **QUICK, **options)


def test_data_that_no_parameters_could_make_are_an_error():
    model = replace(MODEL, log_likelihood=lambda x, theta, y: -np.inf)
    with pytest.raises(osmc.ModelError, match="No search found"):
        osmc.iterated_filter(model, RANGES, YS[:5], **QUICK)
