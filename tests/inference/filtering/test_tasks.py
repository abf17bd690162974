from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import osmc
from benchmarks.speed import workload
from osmc.inference.executors import IN_PLACE
from osmc.inference.filtering import tasks
from osmc.inference.filtering.tasks import FilterTask, run, split
from osmc.inference.model.rng import row_keys
from osmc.inference.model.series import make_series

MODEL = replace(workload.MODEL, rt=lambda x, theta: x.beta * 5)
COUNT, BAD = 12, [0, 7]


def job_for(model=MODEL, n_x=37, count=COUNT):
    theta = {name: np.full(count, float(v)) for name, v in workload.parameters().items()}
    theta["size"], theta["seeded"] = np.geomspace(1, 1e5, count), np.arange(1.0, count + 1) ** 2
    theta["bad"] = np.isin(np.arange(count), BAD) * 1.0
    series, _ = make_series(model, workload.cases()[:12], None, 1)
    return FilterTask(model, theta, row_keys(count, "job"), series, n_x, lags=4, means=True)


def assert_same_rows(found, expected, rows=slice(None)):
    for name in "increments", "ess", "means":
        assert_array_equal(getattr(found, name)[..., rows], getattr(expected, name)[..., rows])
    for name, values in vars(found.filters.take(rows)).items():
        assert_array_equal(values, getattr(expected.filters.take(rows), name), strict=True)


@pytest.mark.parametrize("n_x", [1, 37, 300])
def test_results_do_not_depend_on_the_blocks(monkeypatch, n_x):
    together = run(job_for(n_x=n_x), IN_PLACE)
    monkeypatch.setattr(tasks, "LEAST_BLOCK_PARTICLES", 1)
    for rows in 1, 5:
        monkeypatch.setattr(tasks, "BLOCK_PARTICLES", rows * n_x)
        assert len(split(job_for(n_x=n_x))) > 2
        assert_same_rows(run(job_for(n_x=n_x), IN_PLACE), together)


@pytest.mark.parametrize(
    ("count", "n_x", "slots", "blocks"),
    [(200, 64, 1, 1), (200, 64, 2, 2), (700, 200, 2, 4), (3, 10**6, 8, 3), (10, 50, 8, 1)],
)
def test_blocks_share_out_evenly_and_cover_every_theta(count, n_x, slots, blocks):
    task = job_for(n_x=n_x, count=count)
    parts = [part.keys for part in split(task, slots)]
    assert len(parts) == blocks
    assert np.ptp([len(keys) for keys in parts]) <= 1
    assert_array_equal(np.concatenate(parts), task.keys)


def raising(x, theta, t, rng):
    workload.transition(x, theta, t, rng)
    if t == 5 and theta.bad.any():
        raise ZeroDivisionError("the user's own words")


def one_nan(x, theta, t, rng):
    workload.transition(x, theta, t, rng)
    x.S[:, 3:4] *= np.where(theta.bad * (t == 11), np.nan, 1)
    x.E[:, 3:4] *= np.where(theta.bad * (t == 5), np.nan, 1)
    x.onsets += 0 * x.E


def overflowing(x, theta, t, rng):
    x.beta *= np.where(theta.bad, -1e200, 1)
    workload.transition(x, theta, t, rng)


@pytest.mark.parametrize("transition", [raising, one_nan, overflowing])
def test_a_failing_theta_leaves_the_others_in_its_block_bit_identical(transition):
    outcome = run(job_for(replace(MODEL, transition=transition)), IN_PLACE)
    assert np.flatnonzero(outcome.failed).tolist() == BAD
    assert_same_rows(outcome, run(job_for(), IN_PLACE), ~outcome.failed)


def test_leaving_out_the_particles_changes_nothing_else():
    task = job_for(replace(MODEL, transition=raising))
    whole, bare = run(task, IN_PLACE), run(replace(task, particles=False), IN_PLACE)
    assert bare.filters.x.shape == (5, COUNT, 0)
    assert_same_rows(replace(bare, filters=whole.filters), whole)


def test_a_nan_that_no_observation_sees_is_still_a_failure():
    def transition(x, theta, t, rng):
        workload.transition(x, theta, t, rng)
        x.S *= np.where(theta.bad * (t == 11), np.nan, 1)

    outcome = run(job_for(replace(MODEL, transition=transition)), IN_PLACE)
    assert np.flatnonzero(outcome.failed).tolist() == BAD


def test_a_failed_filter_is_reported_and_failing_for_all_gives_the_users_traceback():
    model, ys = replace(MODEL, transition=raising), workload.cases()[:8]
    some = osmc.particle_filter(model, workload.parameters() | {"bad": [0, 1]}, ys)
    assert some.failed.tolist() == np.isneginf(some.log_evidence).tolist() == [False, True]
    with pytest.raises(ZeroDivisionError, match="the user's own words") as caught:
        osmc.particle_filter(model, workload.parameters() | {"bad": [1, 1]}, ys, parallel=True)
    assert caught.traceback[-1].name == "raising"


def test_a_model_written_for_one_theta_works_and_is_told_that_it_is_slow():
    def transition(x, theta, t, rng):
        if theta.size > 0:
            workload.transition(x, theta, t, rng)

    with pytest.warns(RuntimeWarning, match="only for one θ at a time.*truth value"):
        outcome = run(job_for(replace(MODEL, transition=transition)), IN_PLACE)
    assert_same_rows(outcome, run(job_for(), IN_PLACE))


@pytest.mark.parametrize("stride", [1, 2, 5])
def test_the_trail_holds_each_particles_ancestors_and_the_start_is_never_changed(stride):
    lags = ["lag3", "lag2", "lag1", "lag0"]

    def initial(x, theta, rng):
        workload.initial(x, theta, rng)
        for name in lags:
            x[name] = 0

    def transition(x, theta, t, rng):
        workload.transition(x, theta, t, rng)
        x.lag3, x.lag2, x.lag1, x.lag0 = x.lag2, x.lag1, x.lag0, x.beta * 5

    model = replace(MODEL, states=[*MODEL.states, *lags], initial=initial, transition=transition)
    task, held = job_for(model), None
    for step in range(0, 10, stride):
        for values in vars(held).values() if held else ():
            values.flags.writeable = False
        series, keys = task.series.between(step, step + stride), row_keys(COUNT, step)
        held = run(replace(task, series=series, keys=keys, start=held), IN_PLACE).filters
        expected = held.x[-min(4, step + stride) :].transpose(1, 2, 0)
        assert_array_equal(held.rt_history, expected.astype(np.float16), strict=True)
