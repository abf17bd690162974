import math

import numpy as np
import pytest
from scipy import integrate, stats

from osmc.inference.epidemics.delays import NEGLIGIBLE, daily_probabilities

WEIBULL = stats.weibull_min(2.8, scale=5.7)
LOGNORMAL = stats.lognorm(0.5, scale=math.exp(1.6))


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("gamma(mean=15, sd=4)", stats.gamma(225 / 16, scale=16 / 15)),
        ("Gamma(scale=4, shape=0.5)", stats.gamma(0.5, scale=4)),
        ("gamma(shape=2, rate=1/3)", stats.gamma(2, scale=3)),
        ("gamma(mean=lognormal(6, 0.1), sd=3)", stats.gamma(4, scale=1.5)),
        ("lognormal(meanlog=1.6, sdlog=0.5)", LOGNORMAL),
        (f"lognormal(mean={LOGNORMAL.mean()}, sd={LOGNORMAL.std()})", LOGNORMAL),
        (f"lognormal(median={LOGNORMAL.median()}, sigma=0.5)", LOGNORMAL),
        ("weibull(shape=2.8, scale=5.7)", WEIBULL),
        (f"weibull(mean={WEIBULL.mean()}, sd={WEIBULL.std()})", WEIBULL),
        ("exponential(mean=3)", stats.expon(scale=3)),
        ("exponential(rate=0.5)", stats.expon(scale=2)),
    ],
)
def test_a_distribution_is_censored_at_both_ends(text, exact):
    probabilities = daily_probabilities(text)
    days = np.arange(len(probabilities))
    by_then, _ = integrate.quad_vec(lambda hour: exact.cdf(days + 1 - hour), 0, 1, epsabs=1e-6)
    assert probabilities.cumsum() == pytest.approx(by_then, abs=1.1 * NEGLIGIBLE)
    assert probabilities @ days == pytest.approx(exact.mean(), rel=0.002)


def test_a_fixed_delay_is_shared_between_the_days_around_it():
    assert daily_probabilities("fixed(days=2.25)").tolist() == [0, 0, 0.75, 0.25]
    assert daily_probabilities("fixed(days=0)").tolist() == [1]


def test_a_distribution_that_starts_before_the_first_day_keeps_its_mean():
    probabilities = daily_probabilities("exponential(mean=3)", first_day=1)
    assert probabilities[0] == 0
    assert probabilities @ np.arange(len(probabilities)) == pytest.approx(3, rel=0.002)
    with pytest.raises(ValueError, match=r"a mean of 0\.5 days"):
        daily_probabilities("exponential(rate=2)", first_day=1)


def test_a_list_may_be_text():
    assert daily_probabilities(" [0.25, 0.75]").tolist() == [0.25, 0.75]


def test_a_list_starts_on_the_first_day_and_may_be_rounded():
    assert daily_probabilities([0.33, 0.33, 0.33, 0], 1) == pytest.approx([0, 1 / 3, 1 / 3, 1 / 3])


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("gamma(5, 2)", r"name its parameters, as gamma\(mean=…, sd=…\) or"),
        ("gamma(mean=5, scale=2)", "name its parameters"),
        ("gama(mean=5, sd=2)", 'Did you mean "gamma"'),
        ("5", "not a distribution"),
        ("gamma(mean=5, sd=0)", "sd must be a finite number above 0"),
        ("gamma(mean=five, sd=2)", '"five" is not a number'),
        ("gamma(mean=uniform(-1, 5), sd=2)", "mean cannot be negative"),
        ("lognormal(meanlog=5, sdlog=2)", "too long"),
        ("lognormal(meanlog=5000, sdlog=2)", "too long"),
        ("[0.5; 0.5]", "or a list like"),
        ([], "add up to 0"),
        ([0.2, 0.7, 1.0], "add up to 1.9"),
        ([20, 80], "day 0 is 20"),
        ([0.5, math.nan], "day 1 is nan"),
        ([0.001] * 1000, "at most 365 days"),
    ],
)
def test_a_mistake_is_named(spec, message):
    with pytest.raises(ValueError, match=message):
        daily_probabilities(spec)
