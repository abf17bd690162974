import numpy as np
import pytest
from scipy import optimize

import osmc
from osmc.inference.epidemics.convolution import TAIL, Convolution
from osmc.inference.epidemics.delays import daily_probabilities
from osmc.inference.model.namespaces import Parameters, States

STEADY = {"volatility": 0.0, "transmission_noise": 0.0, "imports": 0.0, "reversion_days": 1e9}
DELAYS = ["gamma(mean=15, sd=4)", "lognormal(mean=4, sd=3)", [0.5, 0, 0, 0, 0, 0.49, 0.01], [1.0]]


def response(convolution, days, **theta):
    """What comes out on each day, for one who goes in on the first."""
    theta = Parameters({name: np.array(values) for name, values in theta.items()})
    x = States(convolution.states, (max(map(len, vars(theta).values()), default=1), 1))
    convolution.start(x, theta, 0.0, 0.0)
    return np.hstack([convolution.step(x, theta, float(not day)) for day in range(days)])


@pytest.mark.parametrize("first_day", [0, 1])
@pytest.mark.parametrize("spec", DELAYS)
def test_a_convolution_is_exact_up_to_its_tail_and_keeps_the_mean(spec, first_day):
    exact = daily_probabilities(spec, first_day)
    (out,) = response(Convolution("a", "a", spec, first_day), 300)
    before_tail = np.count_nonzero(exact.cumsum() < 1 - TAIL) if isinstance(spec, str) else None
    assert out[: len(exact)][:before_tail] == pytest.approx(exact[:before_tail], abs=1e-4)
    assert out.sum() == pytest.approx(1)
    assert out @ np.arange(300) == pytest.approx(exact @ np.arange(len(exact)), rel=0.003)


def test_each_theta_has_its_own_uncertain_delay():
    convolution = Convolution("a", "wait", "gamma(mean=normal(5, 2), sd=2)", 1)
    out = response(convolution, 300, wait_mean=[2.0, 5.0, 12.0])
    assert out @ np.arange(300) == pytest.approx([2, 5, 12])


@pytest.mark.parametrize("rt", [0.3, 0.9, 1.0, 1.5, 18.0])
@pytest.mark.parametrize("spec", [DELAYS[0], "weibull(shape=2, scale=3)", *DELAYS[2:]])
def test_the_growth_rate_solves_the_euler_lotka_equation(spec, rt):
    by_day = daily_probabilities(spec, 1)
    exact = optimize.brentq(lambda r: rt * by_day @ np.exp(-r * np.arange(len(by_day))) - 1, -3, 5)
    growth = Convolution("a", "a", spec, 1).weights(Parameters({})).growth(np.array(rt))
    assert growth == pytest.approx(exact, rel=0.01, abs=1e-9)


@pytest.mark.parametrize("population", [None, 10**14])
@pytest.mark.parametrize("delays", [{}, {"cases": "gamma(mean=9, sd=4)"}])
def test_counts_grow_from_the_first_at_the_stated_growth_rate(population, delays):
    model = osmc.builtin_model(
        "renewal",
        population=population,
        first_count=1e7,
        priors=STEADY | {"cases_dispersion": 0.0, "r0": 1.3},
        generation_time="gamma(mean=normal(8, 1), sd=3)",
        delays=delays,
    )
    runs = osmc.simulate(model, None, 21, n=200, seed=1)
    measured = np.log(runs.y[:, -1] / runs.y[:, 0]) / 20
    assert measured == pytest.approx(runs.states["growth_rate"][:, 0], abs=0.003)
    assert np.median(runs.y[:, 0]) == pytest.approx(1e7, rel=0.2)


def test_an_outbreak_ends_at_the_final_size():
    priors = STEADY | {"r0": 2.0, "immunity_days": 1e12}
    model = osmc.builtin_model("renewal", population=10**9, first_count=1000, priors=priors)
    states = osmc.simulate(model, None, 400, n=30, seed=1).states
    large = (r0 := states["transmission"][:, -1]) > 1.5
    left = states["S"][large, -1] / 1e9
    assert np.log(left) == pytest.approx(-r0[large] * (1 - left), rel=0.002)


@pytest.mark.parametrize("name", ["sir", "seir", "seair", "renewal"])
def test_imported_cases_keep_up_a_geometric_series_of_local_ones(name):
    fixed = {"r0": 0.6, "reversion_days": 1.0, "imported_volatility": 0.0}
    fixed |= {"cases_dispersion": 0.0, "imported_dispersion": 0.0, "imported_infectiousness": 0.5}
    model = osmc.builtin_model(name, signals=["imported", "cases"], priors=STEADY | fixed)
    runs = osmc.simulate(
        model, None, 250, n=20, seed=1, covariates={"first_imported": np.full(250, 1e6)}
    )
    ratio = runs.observations["cases"][:, -1] / runs.observations["imported"][:, -1]
    assert ratio == pytest.approx(0.5 * 0.6 / (1 - 0.6), rel=0.01)


def test_only_the_renewal_model_takes_a_generation_time():
    with pytest.raises(ValueError, match='Only the daily model "renewal"'):
        osmc.builtin_model("seir", generation_time=[1.0])
    with pytest.raises(ValueError, match='Did you mean "cases"'):
        osmc.builtin_model("renewal", delays={"case": [1.0]})
