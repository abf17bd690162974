from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import osmc
from osmc.inference.priors.transform import make_transform
from tests.inference.solvable import assert_close, stateless

MARGINS = {
    "free": stats.norm(5, 2),
    "above": stats.gamma(2, loc=1),
    "under": stats.weibull_max(2, loc=-3),
    "between": stats.beta(2, 3, loc=10, scale=5),
}


class Product:
    def sample(self, n, rng):
        return {"known": 2.0} | {k: d.rvs(n, random_state=rng) for k, d in MARGINS.items()}

    def logpdf(self, theta):
        return sum(d.logpdf(theta[name]) for name, d in MARGINS.items()) / theta.known * 2


class Ordered:
    """Uniform on 0 < low < high < 1, so that each one's bounds depend on the other."""

    def sample(self, rng, size):
        return dict(zip(("low", "high"), np.sort(rng.random((2, size)), axis=0), strict=True))

    def logpdf(self, theta):
        inside = (theta.low > 0) & (theta.low < theta.high) & (theta.high < 1)
        return np.where(inside, 0.0, -np.inf)


def after_many_moves(prior, log_likelihood, ys, window):
    options = {"n_theta": 1000, "n_x": 1, "resample_threshold": 1.0, "window": window, "seed": 1}
    run = osmc.smc2(stateless(log_likelihood), prior, ys, **options)
    assert run.rejuvenation_count == len(ys)
    return run.posterior


def test_moves_keep_the_prior_under_every_kind_of_bound():
    posterior = after_many_moves(Product(), lambda theta, y: 1e-3 * theta.free, [0] * 8, None)
    means, sds = ({k: getattr(d, f)() for k, d in MARGINS.items()} for f in ("mean", "std"))
    assert list(posterior.mean) == list(MARGINS)
    assert_close(posterior, means, sds, worth=500)


@pytest.mark.parametrize("window", [None, 4])
def test_a_constraint_between_parameters_holds_in_the_posterior(window):
    def log_likelihood(theta, y):
        assert (theta.low < theta.high).all()
        return np.log(theta.low if y else 1 - theta.high)

    posterior = after_many_moves(Ordered(), log_likelihood, [0, 1] * 6, window)
    low, high = stats.beta(7, 8), stats.beta(8, 7)
    means, sds = {"low": low.mean(), "high": high.mean()}, {"low": low.std(), "high": high.std()}
    assert_close(posterior, means, sds, worth=200)


def flat(theta):
    return np.zeros(len(theta.a))


@pytest.mark.parametrize(
    "sample",
    [
        lambda n, rng: {"a": rng.random(n)},
        lambda rng, n: {"a": rng.random(n)},
        lambda size=1, random_state=None: {"a": random_state.random(size)},
        lambda how_many, source: {"a": source.random((how_many, 1))},
        lambda n, *, seed: np.rec.fromarrays([np.random.default_rng(seed).random(n)], names="a"),
    ],
)
def test_sample_may_be_spelt_in_the_usual_ways(sample):
    transform = make_transform(SimpleNamespace(sample=sample, logpdf=flat))
    drawn = transform.values(transform.sample(5, np.random.default_rng(1)))
    assert drawn[:, 0] == pytest.approx(np.random.default_rng(1).random(5))


@pytest.mark.parametrize(
    ("sample", "logpdf", "words"),
    [
        (lambda n: {"a": np.arange(n)}, flat, r"has sample\(n\)"),
        (lambda n, rng: rng.random((n, 2)), flat, "returned a ndarray"),
        (lambda n, rng: {"a": rng.random()}, flat, "one draw when asked for"),
        (lambda n, rng: {"a": rng.random(n)}, lambda theta: 0.0, "gave 1 for 256 draws"),
        (lambda n, rng: {"a": rng.normal(size=n)}, lambda t: np.log(t.a), "at some of its own"),
        (lambda n, rng: {"a": rng.poisson(3, n)}, flat, '"a" is discrete'),
        (lambda n, rng: {"a": (a := rng.random(n)), "b": 1 - a}, flat, "fixed by the others"),
    ],
)
def test_a_joint_prior_that_cannot_serve_is_explained(sample, logpdf, words):
    with pytest.raises((TypeError, ValueError), match=words):
        make_transform(SimpleNamespace(sample=sample, logpdf=logpdf))
