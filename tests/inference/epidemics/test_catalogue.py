import numpy as np
import pytest
from scipy import stats

import osmc
from osmc.inference.priors.distributions import parse_prior

STEADY = {"volatility": 0.0, "transmission_noise": 0.0, "imports": 0.0, "reversion_days": 1e9}


@pytest.mark.parametrize("name", ["sir", "seir", "seair"])
@pytest.mark.parametrize("population", [None, 10**13])
def test_counts_grow_from_the_first_at_the_stated_growth_rate(name, population):
    priors = STEADY | {"cases_dispersion": 0.0, "r0": 1.1}
    model = osmc.builtin_model(name, population=population, first_count=1e6, priors=priors)
    runs = osmc.simulate(model, None, 9, n=200, seed=1)
    stated, rt = runs.states["growth_rate"][:, 0], runs.states["rt"][:, 0]
    measured = np.log(runs.y[:, -1] / runs.y[:, 0]) / 8
    # A fall faster than the delay's own decay has no steady state to start in.
    gentle = stated > -0.08
    assert measured[gentle] == pytest.approx(stated[gentle], abs=0.003)
    assert ((rt > 1) == (stated > 0)).all()
    assert np.median(runs.y[:, 0]) == pytest.approx(1e6, rel=0.2)


@pytest.mark.parametrize(("count", "steps"), [(700, 1), (7 * 90_000, 7)])
def test_inference_starts_from_the_first_count(count, steps):
    run = osmc.smc2(
        osmc.builtin_model(), None, [count] * 8, steps=steps, n_theta=64, n_x=64, seed=1
    )
    assert abs(run.states.mean["rt"] - 1) < 2 * run.states.sd["rt"] < 0.7


def test_the_population_is_conserved_and_immunity_wanes():
    model = osmc.builtin_model(population=20_000, priors={"r0": 3.0, "immunity_days": 50.0})
    states = osmc.simulate(model, None, 300, n=50, seed=1).states
    assert (sum(states[name] for name in "SEIR") == 20_000).all()
    assert (np.diff(states["S"]) > 0).any(axis=1).all()


def test_simulated_parameters_come_from_the_prior_unless_given():
    model = osmc.builtin_model()
    runs = osmc.simulate(model, {**model.prior, "r0": np.full(500, 1.5)}, 3, seed=1)
    assert stats.kstest(runs.theta["imports"], model.prior["imports"].cdf).pvalue > 1e-4
    assert (runs.theta["r0"] == 1.5).all()
    assert (runs.y.shape, osmc.simulate(model, None, 3).y.shape) == ((500, 3), (3,))


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("uniform(1/5, 1/3)", stats.uniform(0.2, 1 / 3 - 0.2)),
        ("normal(-1, sd=2)", stats.norm(-1, 2)),
        ("normal(0, 2, low=0)", stats.halfnorm(0, 2)),
        ("lognormal(median=3, sigma=0.2)", stats.lognorm(0.2, scale=3)),
        ("gamma(shape=2, rate=4)", stats.gamma(2, scale=0.25)),
        ("beta(2, 5)", stats.beta(2, 5)),
    ],
)
def test_a_prior_as_text_is_the_scipy_distribution(text, exact):
    assert parse_prior(text).ppf([0.1, 0.5, 0.9]) == pytest.approx(exact.ppf([0.1, 0.5, 0.9]))


def test_logit_normal_and_log_laplace_are_what_their_names_say():
    high = parse_prior("logitnormal(0.2, 0.5)").ppf(stats.norm.cdf(1))
    assert np.log(high / (1 - high)) == pytest.approx(np.log(0.25) + 0.5)
    assert parse_prior("loglaplace(2, 0.3)").sf(2 * np.exp(0.3)) == pytest.approx(np.exp(-1) / 2)


def test_a_prior_may_be_text_as_in_settings():
    model = osmc.builtin_model(priors={"latent_days": "lognormal(median=6, sigma=0.2)"})
    assert model.prior["latent_days"].median() == pytest.approx(6)


def test_a_negative_count_is_not_blamed_on_the_model():
    with pytest.raises(ValueError, match="takes counts, and is given -1"):
        osmc.OnlineSMC2(osmc.builtin_model()).update(-1)


def test_models_of_different_populations_share_their_distributions():
    one, other = (osmc.builtin_model(population=n).prior for n in (20_000, 30_000))
    assert all(one[name] is other[name] for name in one if hasattr(one[name], "ppf"))
