import json

import numpy as np
import pytest
from scipy import stats

from osmc.inference.priors.densities import marginal_log_density
from osmc.schemas.errors import InputError
from osmc.surveillance.calibration.priors import read_priors

POINTS = np.array([-1.0, 0.05, 0.5, 1.0, 2.0, 3.0, 3.5, 7.0])


def entry(distribution, **parameters):
    return {"distribution": distribution, "parameters": parameters}


def read(tmp_path, content):
    path = tmp_path / "priors.json"
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    return read_priors(path, pytest.fail)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (entry("beta", shape1=2, shape2=5), stats.beta(2, 5)),
        (entry("gamma", shape=3, rate=2), stats.gamma(3, scale=0.5)),
        (
            entry("lognormal", meanlog=-1, sdlog=0.5, mean=9, sd=9),
            stats.lognorm(0.5, 0, np.exp(-1)),
        ),
        (entry("normal", mean=1, sd=2, fitted_mean=0), stats.norm(1, 2)),
        (entry("truncnorm", mean=1, sd=2, a=0, b=3), stats.truncnorm(-0.5, 1, 1, 2)),
        (entry("truncnorm", mean=1, sd=2, a=0, b="Inf"), stats.truncnorm(-0.5, np.inf, 1, 2)),
        (entry("truncnorm", mean=1, sd=2, a="-Inf", b=3), stats.truncnorm(-np.inf, 1, 1, 2)),
        (entry("uniform", min=0.5, max=3), stats.uniform(0.5, 2.5)),
        (entry("discrete_uniform", min=1, max=3), stats.randint(1, 4)),
        (entry("gompertz", b=0.4, eta=2), stats.gompertz(2, scale=2.5)),
        ({"distribution": ["Gamma"], "shape": [3], "rate": [2]}, stats.gamma(3, scale=0.5)),
    ],
)
def test_every_prior_matches_scipy(tmp_path, given, expected):
    prior = read(tmp_path, {"a": given, "metadata": {"date": "today"}}).by_column["a"]
    exact = getattr(expected, "logpdf", None) or expected.logpmf
    np.testing.assert_allclose(marginal_log_density(prior, POINTS), exact(POINTS))


def test_a_lognormal_has_the_mean_and_sd_given_and_a_gompertz_its_stated_density(tmp_path):
    content = {"a": entry("lognormal", mean=3, sd=2), "g": entry("gompertz", b=0.4, eta=2)}
    priors, x = read(tmp_path, content).by_column, POINTS[1:]
    assert (priors["a"].mean(), priors["a"].std()) == pytest.approx((3, 2))
    np.testing.assert_allclose(priors["g"].pdf(x), 0.8 * np.exp(0.4 * x - 2 * np.expm1(0.4 * x)))


@pytest.mark.parametrize("name", ["fixed", "frozen"])
def test_a_fixed_value_allows_only_itself_even_in_single_precision(tmp_path, name):
    prior = read(tmp_path, {"a": entry(name, value=0.1)}).by_column["a"]
    values = np.array([0.1, float(np.float32(0.1)), 0.1001])
    assert marginal_log_density(prior, values).tolist() == [0, 0, -np.inf]


def test_a_nested_file_names_a_column_for_each_location(tmp_path):
    places = {"ETH": entry("fixed", value=1), "KEN": entry("fixed", value=2)}
    priors = read(
        tmp_path,
        {
            "metadata": {},
            "parameters_global": {"phi_1": entry("fixed", value=3)},
            "parameters_location": {"tau_i": {"description": "travel", "location": places}},
        },
    )
    assert priors.by_column == {"phi_1": 3, "tau_i_ETH": 1, "tau_i_KEN": 2}
    assert priors.locations == {"tau_i_ETH": "ETH", "tau_i_KEN": "KEN"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"parameters_global": {"a": entry("gama")}}, 'parameters_global.a: "gama".*"gamma"'),
        ({"a": entry("gamma", shape=1, scale=2)}, "gamma needs shape, rate"),
        ({"a": entry("lognormal", meanlog=1, sd=2)}, "meanlog, sdlog; or mean, sd"),
        ({"a": entry("normal", mean=0, sd=0)}, "sd is 0, and must be positive"),
        ({"a": entry("normal", mean="NA", sd=1)}, 'mean is "NA"'),
        ({"a": entry("uniform", min=0, max="Inf")}, "must be a finite number"),
        ({"a": entry("uniform", min=2, max=1)}, "no uniform distribution with min = 2"),
        ({"a": entry("truncnorm", mean=0, sd=1, a=2, b=1)}, "no truncnorm"),
        ({"a": entry("discrete_uniform", min=0.5, max=3)}, "no discrete_uniform"),
        ({"a": entry("gompertz", b=-1, eta=1)}, "no gompertz"),
        ({"a": 3}, 'a: Write {"distribution"'),
        ({"parameters_location": {"a": entry("fixed", value=1)}}, 'needs "location"'),
        ('{"a": 1, "a": 2}', '"a" is given twice'),
        ('{\n"a": }', "line 2: This is not JSON"),
        ([1], "must be an object"),
        ({}, "no priors"),
    ],
)
def test_an_unsound_file_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)
