"""Count draws are quantiles, so they can be held against SciPy's one by one.

An estimate that is wrongly taken for certain shows at a step of the distribution function: of two
levels that lie just to either side, one comes out wrong.
"""

from decimal import Decimal, localcontext
from itertools import accumulate
from operator import mul

import numpy as np
import pytest
from scipy import stats

from osmc.inference.kernels import counts
from osmc.inference.model.rng import Rng, row_keys


def quantiles(n, p, levels, *, beside_zeros=False):
    """p = 0 is Poisson's. Zeros among the sizes make the kernel search wherever it can."""
    sizes, out = np.full((len(levels), 2), float(n)), np.repeat(levels, 2).reshape(1, -1)
    sizes[:, 1] *= not beside_zeros
    counts.invert_row(sizes.reshape(1, -1), np.full((1, 1), float(p)), p == 0, out, 0)
    return out[0, ::2]


def both_tails(n, p, k):
    """P(K ≤ k) and P(K > k). For a small mean and a huge n, SciPy's have only eight digits."""
    if not p:
        return stats.poisson.cdf(k, n), stats.poisson.sf(k, n)
    if n * p > 1e3:
        return stats.binom.cdf(k, n, p), stats.binom.sf(k, n, p)
    with localcontext(prec=50):
        n, odds = int(n), Decimal(p) / (1 - Decimal(p))
        first = (1 + odds) ** -n
        ratios = (odds * (n - j) / (j + 1) for j in range(int(k[-1])))
        below = np.array(list(accumulate(accumulate(ratios, mul, initial=first))))[k.astype(int)]
    return below.astype(float), (1 - below).astype(float)


def around_steps(n, p):
    """Levels on both sides of steps from one far tail to the other, and their quantiles."""
    law, mean = (stats.binom, n * p) if p else (stats.poisson, n)
    shapes, sd = ((n, p) if p else (n,)), np.sqrt(mean * (1 - p))
    k = np.append(np.floor(mean + sd * np.linspace(-8, 8, 200)), np.arange(60))
    k = np.unique(k[(k >= 0) & (k < (n if p else np.inf))])
    below, above = both_tails(n, p, k)
    room = np.minimum(law.pmf(k, *shapes), law.pmf(k + 1, *shapes))
    # As near as the rounding of the level and of the mean, and SciPy's own error, allow.
    gap = np.maximum(room * (1e-9 + 2e-14 * mean), np.where(below < 0.5, 1e-25, 3e-16))
    usable = (gap < room / 2) & (below > 1e-16)
    steps = np.where(below < 0.5, below, 1 - above)[usable]
    k, gap = k[usable], gap[usable]
    return np.concatenate([steps - gap, steps + gap]), np.concatenate([k, k + 1])


def check_steps(n, p):
    levels, expected = around_steps(n, p)
    assert len(levels) >= 2
    for beside_zeros in False, True:
        found = quantiles(n, p, levels, beside_zeros=beside_zeros)
        np.testing.assert_array_equal(found, expected, err_msg=f"n = {n!r}, p = {p!r}")


@pytest.mark.parametrize(("low", "high"), [(1e-6, 1), (1, 8), (8, 45), (45, 1e3), (1e3, 1e7)])
def test_quantiles_are_exact_on_both_sides_of_every_step(low, high):
    rng = np.random.default_rng(0)
    for mean in np.exp(rng.uniform(np.log(low), np.log(high), 30)):
        for p in 0.5, rng.uniform(0, 0.5), 10 ** rng.uniform(-9, -1):
            n = np.ceil(mean / p)
            check_steps(n, mean / n)
        if mean < 1e5:  # beyond, SciPy's Poisson tails are the less precise
            check_steps(mean, 0)


@pytest.mark.parametrize(
    ("n", "p"),
    [(1, 0.5), (2, 1e-9), (32, 0.5), (40, 0.5), (41, 0.5), (8, 0), (20, 0), (20.0001, 0), (60, 0),
     (8e9, 0.01), (8e9, 0.5), (1e12, 0.3), (2.0**53 - 1, 1e-15), (2.0**53 - 1, 1e-9)],
)  # fmt: skip
def test_quantiles_are_exact_where_methods_meet_and_for_huge_sizes(n, p):
    check_steps(n, p)


def test_a_block_of_mixed_regimes_gives_the_quantiles_at_its_uniform_draws():
    rng, shape = np.random.default_rng(1), (40, 300)
    n = np.floor(10 ** (rng.uniform(0, 7, (40, 1)) * rng.uniform(0, 1, shape))) - 1
    p = rng.choice([1e-6, 0.01, 0.3, 0.5, 0.7, 0.999], shape)
    levels = Rng(row_keys(40, "mixed"), 300).uniform()
    rarer = stats.binom.ppf(levels, n, np.minimum(p, 1 - p))
    draws = Rng(row_keys(40, "mixed"), 300).binomial(n, p)
    np.testing.assert_array_equal(draws, np.where(p > 0.5, n - rarer, rarer))


@pytest.mark.parametrize("n", [0, 1, 3, 33, 50, 1000])
def test_the_most_extreme_levels_stay_within_the_support(n):
    levels = np.array([2.0**-53, 1 - 2.0**-53])
    for p in 1e-300, 1e-3, 0.5, 1 - 1e-12, 1.0:
        found = quantiles(n, p, levels)
        assert ((found >= 0) & (found <= n)).all()


@pytest.mark.parametrize("width", [1, 16, 40, 64, 128, 600])
def test_short_rows_that_are_drawn_together_each_get_their_own_quantiles(width):
    rng, keys = np.random.default_rng(width), row_keys(70, "tiles")
    n = np.floor(10 ** rng.uniform(0, 9, (70, 1)) * rng.uniform(0.5, 1, (70, width)))
    p = rng.choice([0.01, 0.3, 0.7], (70, 1))
    rarer = stats.binom.ppf(Rng(keys.copy(), width).uniform(), n, np.minimum(p, 1 - p))
    draws = Rng(keys.copy(), width).binomial(n, p)
    np.testing.assert_array_equal(draws, np.where(p > 0.5, n - rarer, rarer))
