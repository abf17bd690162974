import numpy as np
import pytest
from scipy import special, stats

from osmc.inference.model.rng import Rng, derive, root_key, row_keys

# With about a hundred tests here, a sound sampler fails one of them for 1 seed in 1,000.
LEVEL = 1e-5


def rng_for(*name, rows=400, width=500):
    return Rng(row_keys(rows, repr(name)), width)


def assert_fits(draws, law):
    """Pearson's test, on cells that reach far into both tails."""
    levels = special.ndtr(np.linspace(-3.7, 3.7, 60))
    edges = np.unique(law.ppf(levels))
    edges = edges[law.sf(edges) * draws.size > 10]
    expected = np.diff([0, *law.cdf(edges), 1]) * draws.size
    seen = np.bincount(np.searchsorted(edges, draws.ravel()), minlength=len(expected))
    assert len(seen) > 1
    assert stats.chisquare(seen, expected).pvalue > LEVEL
    assert abs(draws.mean() - law.mean()) < 5 * law.std() / np.sqrt(draws.size)


@pytest.mark.parametrize(
    ("n", "p"),
    [(1, 0.3), (5, 0.5), (12, 0.9), (31, 0.5), (33, 0.5), (45, 0.45), (100, 0.09), (300, 0.999),
     (1000, 0.2), (1e6, 1e-9), (1e6, 4e-6), (1e6, 2.1e-5), (1e6, 0.04), (3e8, 0.7), (1e13, 0.5)],
)  # fmt: skip
def test_binomial_fits(n, p):
    assert_fits(rng_for(n, p).binomial(n, p), stats.binom(int(n), p))


@pytest.mark.parametrize("mean", [1e-3, 0.7, 3, 7.9, 8.1, 19.9, 20.1, 61, 2e3, 1e9])
def test_poisson_fits(mean):
    assert_fits(rng_for(mean).poisson(mean), stats.poisson(mean))


@pytest.mark.parametrize("shape", [0.02, 0.5, 0.999, 1, 1.5, 9, 400, 1e12])
def test_gamma_fits(shape):
    assert_fits(rng_for(shape).gamma(shape, 3), stats.gamma(shape, scale=3))


@pytest.mark.parametrize(("mean", "size"), [(0.2, 0.1), (5, 1), (40, 0.5), (40, 20), (3e4, 200)])
def test_negative_binomial_fits(mean, size):
    assert_fits(rng_for(mean, size).negbin(mean, size), stats.nbinom(size, size / (size + mean)))


def test_negative_binomial_of_infinite_size_is_poisson():
    assert_fits(rng_for("limit").negbin(12, np.inf), stats.poisson(12))


def test_uniform_and_normal_fit():
    rng = rng_for("continuous", rows=2000)
    assert_fits(rng.uniform(), stats.uniform())
    assert_fits(rng.uniform(-2, 3), stats.uniform(-2, 5))
    assert_fits(rng.normal(), stats.norm())
    assert_fits(rng.normal(4, 0.5), stats.norm(4, 0.5))


def test_neighbours_in_other_regimes_do_not_disturb_a_draw():
    kinds = np.arange(500) % 4
    shapes = np.array([0.1, 1, 50, np.nan])
    draws = rng_for("gammas").gamma(shapes[kinds])
    for kind in range(3):
        assert_fits(draws[:, kinds == kind], stats.gamma(shapes[kind]))


SAMPLERS = {
    "uniform": lambda rng: rng.uniform(),
    "normal": lambda rng: rng.normal(),
    "gamma": lambda rng: rng.gamma(0.9),
    "binomial": lambda rng: rng.binomial(500, 0.3),
    "poisson": lambda rng: rng.poisson(3),
}


@pytest.mark.parametrize("name", SAMPLERS)
def test_draws_are_independent_between_lanes_rows_and_calls(name):
    # Keys that count up are a harder case than the hashed ones in use.
    rng = Rng(np.arange(3000, dtype=np.uint64), 70)
    calls = np.stack([SAMPLERS[name](rng) for _ in range(2)])
    for feature in calls, abs(calls - calls.mean()):  # the second would show a shared radius
        scores = stats.zscore(stats.rankdata(feature)).reshape(calls.shape)
        columns = np.hstack([*scores[:, 1:], scores[0, :-1]])
        pairs = np.corrcoef(columns.T)[np.triu_indices(columns.shape[1], 1)]
        z = pairs * np.sqrt(len(columns))
        assert abs(z).max() < stats.norm.isf(LEVEL / 2 / z.size)
        for earlier, later in (scores[0], scores[1]), (scores[:, 1:], scores[:, :-1]):
            assert abs((earlier * later).mean()) * np.sqrt(earlier.size) < stats.norm.isf(LEVEL / 2)


@pytest.mark.parametrize("name", SAMPLERS)
@pytest.mark.parametrize("width", [1, 15, 17, 33, 257])
def test_a_row_draws_the_same_alone_as_in_a_block(name, width):
    keys = row_keys(5, "alone")
    block, alone = Rng(keys.copy(), width), Rng(keys[3:4].copy(), width)
    for _ in range(2):
        np.testing.assert_array_equal(SAMPLERS[name](block)[3], SAMPLERS[name](alone)[0])


def test_certain_outcomes_are_certain():
    rng = rng_for("certain", rows=50)
    for n in 0, 1, 40, 1e9:
        assert (rng.binomial(n, 0) == 0).all()
        assert (rng.binomial(n, -0.0) == 0).all()
        assert (rng.binomial(n, 1) == n).all()
    for draws in rng.poisson(0), rng.gamma(0), rng.negbin(0, 3), rng.normal(0, 0):
        assert (draws == 0).all()


@pytest.mark.parametrize(
    ("draw", "valid", "invalid"),
    [
        (lambda rng, n: rng.binomial(n, 0.3), 9, [-1, 2.5, 1e6 + 0.5, 2.0**53, np.inf, np.nan]),
        (lambda rng, n: rng.binomial(n, 0.3), 900, [-1, 900.5, 2.0**53, -np.inf, np.nan]),
        (lambda rng, p: rng.binomial(900, p), 0.5, [-1e-60, 1 + 1e-15, np.inf, np.nan]),
        (lambda rng, mean: rng.poisson(mean), 4, [-1e-60, 1e16, np.inf, np.nan]),
        (lambda rng, shape: rng.gamma(shape), 2, [-0.5, -3, np.inf, np.nan]),
        (lambda rng, scale: rng.gamma(2, scale), 2, [-1, np.nan]),
        (lambda rng, sd: rng.normal(0, sd), 2, [-1, np.nan]),
        (lambda rng, high: rng.uniform(0, high), 2, [-1, np.nan]),
        (lambda rng, size: rng.negbin(5, size), 2, [-1, np.nan]),
    ],
)
def test_an_invalid_argument_gives_nan_for_that_particle_alone(draw, valid, invalid):
    arguments = np.full((len(invalid) + 1, 300), float(valid))
    arguments[np.arange(len(invalid)), 50 * np.arange(len(invalid))] = invalid
    arguments[-1, : 16 * len(invalid) : 16] = invalid  # all in one lane, lest one hide another
    draws = draw(rng_for("invalid", rows=len(arguments), width=300), arguments)
    np.testing.assert_array_equal(np.isnan(draws), arguments != valid)


def test_arguments_may_be_integers_lists_columns_or_strided():
    whole = np.arange(24).reshape(3, 8)
    expected = rng_for("forms", rows=3, width=4).binomial(whole[:, ::2] * 1.0, np.full((3, 4), 0.5))
    for n, p in (whole[:, ::2], 0.5), (whole[:, ::2].tolist(), [[0.5]] * 3):
        np.testing.assert_array_equal(rng_for("forms", rows=3, width=4).binomial(n, p), expected)


def test_an_argument_of_the_wrong_shape_is_named():
    with pytest.raises(ValueError, match=r"binomial's p has shape \(3,\).*\(3, 4\)"):
        rng_for("shape", rows=3, width=4).binomial(5, [0.1, 0.2, 0.3])


def test_keys_differ_for_every_path_and_ignore_the_kind_of_integer():
    paths = [(1, 23), (12, 3), ("1", 23), (1, 23, 0), (123,)]
    assert len({derive(*path) for path in paths}) == len(paths)
    assert derive(np.int32(1), np.uint64(23)) == derive(1, 23)


def test_no_seed_is_a_new_seed_and_a_fractional_one_is_refused():
    assert root_key(None) != root_key(None)
    with pytest.raises(TypeError, match="seed must be a whole number"):
        root_key(1.5)
