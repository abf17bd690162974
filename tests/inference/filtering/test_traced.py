"""A built-in model's traced programs, against its own code run by NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import special, stats

import osmc
from osmc.inference.executors import IN_PLACE
from osmc.inference.filtering.block import FilterBlock
from osmc.inference.filtering.simulation import draw_ahead
from osmc.inference.filtering.tasks import FilterTask, run
from osmc.inference.filtering.traced import TracedRun, can_trace
from osmc.inference.kernels import quasi
from osmc.inference.model.rng import row_keys
from osmc.inference.model.series import make_series
from osmc.inference.priors.transform import columns, make_transform

DRIVEN = {"population": 1e6, "season": True, "holidays": True}
MODELS = {
    "seir": {"population": 1e6},
    "no population": {},
    "small sir": {"name": "sir", "population": 900},
    "seair": {"name": "seair", "signals": ["cases", "deaths", "occupancy"]},
    "parent": DRIVEN | {"signals": ["cases", "deaths", "parent"]},
    "weekly": DRIVEN | {"weekly": True, "signals": ["cases", "occupancy", "parent"]},
    "weekly imports": {"weekly": True, "signals": ["cases", "imported"]},
    "seair imports": {"name": "seair", "population": 1e6, "signals": ["deaths", "imported"]},
    "renewal": {"name": "renewal", "generation_time": [0.5, 0.5], "delays": {"cases": [1.0]}},
    "uncertain renewal": DRIVEN
    | {
        "name": "renewal",
        "signals": ["cases", "occupancy", "imported", "parent"],
        "delays": {"cases": "lognormal(meanlog=normal(1, 0.1), sdlog=uniform(0.3, 0.5))"},
    },
}


def untraced(model):
    return replace(model, transition=model.transition.func)


def task_of(model, thetas, n_x, spread=0.3, steps=24):
    transform, days = make_transform(model.prior), np.arange(steps)
    z = spread * transform.sample(thetas, np.random.default_rng(0))
    y = np.outer(20.0 + days, np.ones(len(model.signals)))
    y[5], y[days % 7 > 0, -1] = np.nan, np.nan if "parent" in model.signals else 30.0
    given = {
        "parent_count": np.where(days % 7, -1, 100.0),
        "parent_week": days % 7 == 0,
        "cases_outlier": np.where(days == 9, -3.0, -np.inf),
        "holiday": days / steps,
    }
    series, _ = make_series(model, y, {k: v for k, v in given.items() if k in model.covariates}, 1)
    theta = columns(transform, transform.values(z))
    return FilterTask(model, theta, row_keys(thetas, 1), series, n_x, lags=10)


def block_of(task):
    block = FilterBlock(task.model, task.theta, task.keys, task.n_x)
    block.start(task.series)
    return block


@pytest.mark.parametrize("n_x", [16, 37])
@pytest.mark.parametrize("options", MODELS.values(), ids=MODELS)
def test_with_plain_draws_they_filter_and_simulate_bit_for_bit_alike(options, n_x, monkeypatch):
    monkeypatch.setattr(TracedRun, "quasi", False)
    task = task_of(osmc.builtin_model(**options), 41, n_x)
    plain = replace(task, model=untraced(task.model))
    assert can_trace(block_of(task), task.series)
    assert not can_trace(block_of(plain), task.series)
    ours, theirs = run(task, IN_PLACE), run(plain, IN_PLACE)
    assert np.isfinite(ours.increments).all()
    assert_array_equal(ours.increments, theirs.increments)
    np.testing.assert_equal(vars(ours.filters), vars(theirs.filters))
    np.testing.assert_equal(*(draw_ahead(block_of(each), task.series) for each in (task, plain)))


def test_one_trace_serves_each_population_with_its_own_size():
    small, large = (osmc.builtin_model(population=size) for size in (20_000, 9e6))
    assert small.step_parts == large.step_parts
    for model, size in (small, 20_000), (large, 9e6):
        x = run(task_of(model, 4, 16), IN_PLACE).filters.x
        assert (sum(x[model.states.index(name)] for name in "SEIR") == size).all()


def test_a_changed_copy_of_a_model_shares_no_program_with_it():
    task = task_of(osmc.builtin_model(population=1e6), 4, 16)
    summing = replace(task, model=replace(task.model, accumulators=()))
    assert (run(summing, IN_PLACE).increments != run(task, IN_PLACE).increments).any()
    task.model.log_likelihood["cases"] = lambda x, theta, y: 0.0
    assert np.abs(run(task, IN_PLACE).increments).max() < 1e-12
    assert run(task_of(osmc.builtin_model(population=1e6), 4, 16), IN_PLACE).increments.min() < -1


def test_a_row_does_not_depend_on_the_rows_beside_it():
    task = task_of(osmc.builtin_model(population=1e6), 41, 24)
    theta = {name: values[30:33] for name, values in task.theta.items()}
    part = run(replace(task, theta=theta, keys=task.keys[30:33]), IN_PLACE)
    assert_array_equal(part.filters.x, run(task, IN_PLACE).filters.x[:, 30:33])


@pytest.mark.parametrize("name", ["seir", "weekly"])
def test_spread_draws_leave_the_likelihood_unbiased_and_less_noisy(name):
    task = task_of(osmc.builtin_model(**MODELS[name]), 4000, 64, spread=0.0, steps=15)
    ours, theirs = (
        run(each, IN_PLACE).increments.sum(axis=0)
        for each in (task, replace(task, model=untraced(task.model)))
    )
    scale = special.logsumexp(theirs, b=1 / len(theirs))
    a, b = np.exp(ours - scale), np.exp(theirs - scale)
    assert abs(a.mean() - 1) < 4 * np.hypot(stats.sem(a), stats.sem(b)) < 0.25
    assert ours.std() < theirs.std()


@pytest.mark.parametrize("turn", [0, 1, 2, 3])
def test_each_spread_draw_has_its_exact_distribution(turn):
    keys, out, one = row_keys(20_000, 2), np.empty((20_000, 19)), np.ones((1, 1))
    quasi.fill_spread_normal(keys, turn, 3 * one, 2 * one, out)
    assert stats.kstest(out[:, 17], stats.norm(3, 2).cdf).pvalue > 1e-4
    assert out.mean(axis=1).std() < 0.7 * 2 / np.sqrt(19)
    quasi.fill_spread_counts(keys, turn, 12 * one, 0.4 * one, False, out)
    counts = np.bincount(out[:, 17].clip(1, 9).astype(int))[1:]
    chances = np.diff([0, *stats.binom.cdf(range(1, 9), 12, 0.4), 1])
    assert stats.chisquare(counts, chances * len(out)).pvalue > 1e-4
