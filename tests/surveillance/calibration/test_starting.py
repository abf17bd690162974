import datetime as dt
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import osmc
from osmc.inference.smc2.posterior import Posterior
from osmc.schemas.errors import InputError
from osmc.schemas.observation import Observation
from osmc.schemas.results import PosteriorEvent
from osmc.schemas.tracking import InferenceSettings, ModelSettings, TrackingSettings
from osmc.surveillance.calibration.starting import MOST_DRAWS, read_starts, write_starts
from osmc.surveillance.fitting import fit
from tests.surveillance.calibration import counting

BASE = {"share": stats.beta(2, 2), "rate": stats.lognorm(1), "delay": stats.gamma(3), "size": 4.0}
UNTIL = dt.date(2024, 1, 6)
N = 20_000
STORED = Path(__file__).with_name("stored") / "start-1.json"
"""As the first release writes it, and every later one must read it. It is never written again."""


def equally(**samples):
    count = len(next(iter(samples.values())))
    return Posterior(samples, np.full(count, 1 / count))


def started(tmp_path, result, base=BASE, **options):
    write_starts(tmp_path / "start.json", {"06": result}, until=UNTIL, **options)
    return read_starts(tmp_path / "start.json")["06"].prior(base)


def correlated(count, seed=0):
    z = np.random.default_rng(seed).multivariate_normal([2, 0], [[0.3, 0.12], [0.12, 0.1]], count)
    return equally(share=1 / (1 + np.exp(-z[:, 0])), rate=np.exp(z[:, 1]))


def test_the_prior_has_the_shape_of_the_draws_and_keeps_the_rest_of_the_base(tmp_path):
    posterior = correlated(N)
    drawn = started(tmp_path, SimpleNamespace(posterior=posterior)).sample(
        N, np.random.default_rng(1)
    )
    for name, values in posterior.samples.items():
        assert stats.ks_2samp(values, drawn[name]).statistic < 2.5 / np.sqrt(MOST_DRAWS)
    given = stats.spearmanr(*posterior.samples.values()).statistic
    assert stats.spearmanr(drawn["share"], drawn["rate"]).statistic == pytest.approx(
        given, abs=0.04
    )
    assert 0 < drawn["share"].min() < drawn["share"].max() < 1
    assert stats.kstest(drawn["delay"], BASE["delay"].cdf).pvalue > 1e-4
    assert (drawn["size"] == 4).all()


def test_weights_count(tmp_path):
    draws = np.random.default_rng(0).normal(0, 2, 3000)
    weights = stats.norm.pdf(draws, 1, 0.5) / stats.norm.pdf(draws, 0, 2)
    prior = started(
        tmp_path, Posterior({"a": draws}, weights / weights.sum()), {"a": stats.norm(0, 3)}
    )
    drawn, error = prior.sample(N, np.random.default_rng(1))["a"], 4 * 0.5 / np.sqrt(900)
    assert (drawn.mean(), drawn.std()) == pytest.approx((1, 0.5), abs=error)


def test_the_density_is_that_of_the_priors_own_draws(tmp_path):
    posterior = equally(share=stats.beta(20, 3).rvs(2000, random_state=0))
    prior = started(tmp_path, posterior, {"share": BASE["share"]})
    grid = np.linspace(0, 1, 4001)
    mass = np.cumsum(np.exp(prior.logpdf({"share": grid})))
    drawn = prior.sample(N, np.random.default_rng(1))["share"]
    assert stats.kstest(drawn, lambda x: np.interp(x, grid, mass / mass[-1])).pvalue > 1e-4
    assert prior.logpdf({"share": np.array([1.1])}) == -np.inf


def test_two_modes_stay_apart(tmp_path):
    rng = np.random.default_rng(0)
    posterior = equally(a=rng.normal(rng.choice([-2, 2], 2000), 0.3))
    drawn = started(tmp_path, posterior, {"a": stats.norm(0, 3)}).sample(N, rng)["a"]
    assert (np.abs(drawn) < 0.8).mean() < 0.005


def test_whole_numbers_stay_whole_and_keep_their_frequencies(tmp_path):
    posterior = equally(
        days=np.random.default_rng(0).binomial(8, 0.5, 3000).astype(float),
        rate=stats.lognorm(1).rvs(3000, random_state=0),
    )
    prior = started(tmp_path, posterior, {"days": stats.randint(0, 15), "rate": BASE["rate"]})
    days = prior.sample(N, np.random.default_rng(1))["days"]
    assert (days == np.rint(days)).all()
    assert days.mean() == pytest.approx(4, abs=4 * np.sqrt(2 / 3000))


def test_a_point_estimate_starts_with_the_stated_share_of_the_priors_width(tmp_path):
    prior = started(tmp_path, SimpleNamespace(estimate={"rate": 3.0, "size": 4.0}), spread=0.2)
    logs = np.log(prior.sample(N, np.random.default_rng(1))["rate"])
    assert (logs.mean(), logs.std()) == pytest.approx((np.log(3), 0.2), abs=4 * 0.2 / np.sqrt(N))


def test_a_joint_base_keeps_its_bounds_and_needs_every_parameter(tmp_path):
    class Joint:
        def sample(self, n, rng):
            return {"share": rng.random(n), "rate": rng.exponential(size=n)}

        def logpdf(self, theta):
            return stats.uniform.logpdf(theta["share"]) + stats.expon.logpdf(theta["rate"])

    posterior = correlated(3000)
    drawn = started(tmp_path, posterior, Joint()).sample(N, np.random.default_rng(1))
    for name, values in posterior.samples.items():
        assert stats.ks_2samp(values, drawn[name]).statistic < 2.5 / np.sqrt(3000)
    with pytest.raises(InputError, match="joint, so it cannot be kept for rate"):
        started(tmp_path, posterior, Joint(), parameters=["share"])


def test_a_parameter_that_never_varies_is_fixed(tmp_path):
    posterior = equally(**correlated(100).samples, delay=np.full(100, 2.5), size=np.full(100, 4.0))
    assert (started(tmp_path, posterior).sample(9, np.random.default_rng(1))["delay"] == 2.5).all()


def test_each_stream_has_its_own_date_and_the_file_is_plain_json(tmp_path):
    path, results = tmp_path / "start.json", {"=A": correlated(50), "Zürich": correlated(50)}
    write_starts(path, results, until={"=A": "2024-01-06", "Zürich": dt.date(2024, 2, 3)})
    assert {stream: start.until.month for stream, start in read_starts(path).items()} == {
        "=A": 1,
        "Zürich": 2,
    }
    assert json.loads(path.read_bytes())["version"] == 1


def test_a_file_of_version_1_opens():
    starts = read_starts(STORED)
    assert {stream: str(start.until) for stream, start in starts.items()} == {
        "06": "2024-01-06",
        "36": "2024-02-03",
    }
    logs = {
        stream: np.log(start.prior(BASE).sample(N, np.random.default_rng(1))["rate"])
        for stream, start in starts.items()
    }
    held = json.loads(STORED.read_bytes())["streams"]["06"]
    mean = np.average(np.log(held["draws"]["rate"]), weights=held["weights"])
    assert logs["06"].mean() == pytest.approx(mean, abs=4 * stats.sem(logs["06"]))
    assert (logs["36"].mean(), logs["36"].std()) == pytest.approx(
        (np.log(3), 0.2), abs=4 * 0.2 / np.sqrt(N)
    )


def test_a_profile_is_no_start(tmp_path):
    values = np.linspace(-3, 3, 15)
    with pytest.raises(TypeError, match="A Profile has neither"):
        started(tmp_path, osmc.mcap(values, -np.square(values)))


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (equally(shar=np.linspace(0.1, 0.9, 50)), 'stream "06".*no parameter "shar". Did you mean'),
        (equally(share=np.linspace(0.5, 1.5, 50)), '50% of the draws .* "share".* from 0 to 1'),
        (equally(size=np.linspace(1, 2, 50)), 'fixes "size" at 4'),
        (SimpleNamespace(estimate={"size": 5.0}), 'fixes "size" at 4'),
        (SimpleNamespace(estimate={"rate": -1.0}), 'estimate -1 of "rate" is outside'),
        (equally(share=np.tile([0.2, 0.4], 50)), "rests on 2.0 draws"),
        (equally(share=np.append(np.linspace(0, 1, 50), np.nan)), "NaN"),
    ],
)
def test_a_result_that_does_not_suit_the_model_is_refused(tmp_path, result, message):
    with pytest.raises(InputError, match=message):
        started(tmp_path, result)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2", "not a starting file"),
        ({"version": 2, "other": 1}, "version 2, and this osmc reads version 1. Upgrade osmc"),
        ({"version": 1, "streams": {}}, "names no stream"),
        ({"estimate": {"a": 1}, "spread": 1}, 'stream "06".*until'),
        ({"until": "2024-01-06", "estimate": {"a": 1}}, '"estimate" and "spread"'),
        ({"until": "2024-01-06", "draws": {"a": [1, 2], "b": [1]}}, "lengths"),
        ({"until": "2024-01-06", "draws": {"a": [1, 2]}, "weights": [0, 0]}, "0.0 draws"),
        ({"until": "2024-01-06", "draws": {"a": [1, 2]}, "weight": [1, 1]}, "unknown field"),
    ],
)
def test_an_unsound_file_is_refused(tmp_path, content, message):
    if isinstance(content, dict):
        whole = content if "version" in content else {"version": 1, "streams": {"06": content}}
        content = json.dumps(whole)
    (tmp_path / "start.json").write_text(content)
    with pytest.raises(InputError, match=message):
        read_starts(tmp_path / "start.json")


def test_a_stream_that_starts_from_pmcmc_counts_no_data_twice(tmp_path):
    values, path = counting.counts(12, days=40), tmp_path / "start.json"
    chains = osmc.pmcmc(counting.model, None, values[:30], n_particles=1, seed=0)
    write_starts(path, {"A": chains}, until=counting.FIRST_DATE + dt.timedelta(29))
    settings = TrackingSettings(
        model=ModelSettings(name=counting.NAME, start=str(path)),
        inference=InferenceSettings(n_theta=1000, n_x=8, memory_days=0),
    )
    observations = [
        Observation(stream="A", date=counting.FIRST_DATE + dt.timedelta(day), value=float(value))
        for day, value in enumerate(values)
    ]
    rates = [
        e.parameters["rate"] for e in fit(observations, settings) if isinstance(e, PosteriorEvent)
    ]
    size = 1 / (1 / chains.ess["rate"] + 1 / 500)
    for days in 30, 40:  # Counting the first 30 twice would take a quarter off each SD.
        exact, found = counting.exact_posterior(values[:days]), rates[days - 1]
        assert abs(found.mean - exact.mean()) < 4 * exact.std() / np.sqrt(size)
        assert abs(found.sd / exact.std() - 1) < 4 / np.sqrt(2 * size) < 0.2
