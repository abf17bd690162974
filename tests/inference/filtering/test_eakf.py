from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import osmc

STEP, NOISE = np.array([[0.9, 0.2], [-0.1, 0.7]]), 0.5
VIEWS, VARIANCES = {"a": np.array([1.0, 0.0]), "b": np.array([1.0, -2.0])}, {"a": 1.0, "b": 0.3}


def initial(x, theta, rng):
    x.u, x.v = rng.normal(), rng.normal()


def transition(x, theta, t, rng):
    u, v = (row[0] * x.u + row[1] * x.v + rng.normal(0.0, NOISE) for row in STEP)
    x.u, x.v = u + theta.push, v


def view(signal):
    return lambda x, theta: VIEWS[signal][0] * x.u + VIEWS[signal][1] * x.v


MODEL = osmc.Model(
    states=["u", "v"],
    initial=initial,
    transition=transition,
    log_likelihood={s: lambda x, theta, y: 0.0 for s in VIEWS},
    observe={
        s: lambda x, theta, rng, s=s: rng.normal(view(s)(x, theta), np.sqrt(VARIANCES[s]))
        for s in VIEWS
    },
)
GIVEN = {"expected": {s: view(s) for s in VIEWS}, "observation_variance": VARIANCES}


@pytest.fixture(scope="module")
def ys():
    drawn = osmc.simulate(MODEL, {"push": 0.4}, 30, seed=0).observations
    drawn["a"][[3, 4, 20]] = drawn["b"][[4, 11]] = np.nan
    return drawn


def kalman(ys, variances=VARIANCES, inflation=1.0):
    """Means and SDs of u, v and push, whose prior is N(0, 1); and the log-likelihood."""
    step = np.block([[STEP, np.array([[1.0], [0.0]])], [np.array([0.0, 0.0, 1.0])]])
    mean, covariance, total, means, sds = np.zeros(3), np.eye(3), 0.0, [], []
    for row in zip(*ys.values(), strict=True):
        mean, covariance = step @ mean, step @ covariance @ step.T + np.diag([1, 1, 0]) * NOISE**2
        covariance *= 1 if np.isnan(row).all() else inflation**2
        for signal, y in zip(ys, row, strict=True):
            if not np.isnan(y):
                h = np.append(VIEWS[signal], 0)
                spread = h @ covariance @ h + variances[signal]
                total += stats.norm.logpdf(y, h @ mean, np.sqrt(spread))
                gain = covariance @ h / spread
                mean = mean + gain * (y - h @ mean)
                covariance = covariance - np.outer(gain, gain) * spread
        means.append(mean)
        sds.append(np.sqrt(np.diag(covariance)))
    return np.transpose(means), np.transpose(sds), total


def errors(ys, exact, n_particles, **options):
    """The RMS errors of the means, in SDs, and of the SDs; and that of the log-likelihood."""
    run = osmc.eakf(MODEL, {"push": stats.norm()}, ys, n_particles=n_particles, seed=1, **options)
    means, sds = (
        np.array(list(each.values())) for each in (run.filtering_means, run.filtering_sds)
    )
    relative = (means - exact[0]) / exact[1], sds / exact[1] - 1
    return *(np.sqrt(np.mean(each**2)) for each in relative), abs(run.log_evidence - exact[2])


@pytest.mark.parametrize("n_particles", [200, 20_000])
@pytest.mark.parametrize("options", [GIVEN, {}], ids=["given", "from observe"])
def test_it_converges_to_the_kalman_filter_for_states_and_a_parameter(ys, n_particles, options):
    mean, sd, evidence = errors(ys, kalman(ys), n_particles, **options)
    # A mean of n draws errs by 1/√n SDs, an SD by 1/√(2n), and errors build up over a few steps.
    assert mean < 6 / np.sqrt(n_particles)
    assert sd < 3 / np.sqrt(n_particles)
    assert evidence < 6 * np.sqrt(55 / n_particles)


def test_a_given_variance_replaces_the_models_own(ys):
    variances = {"a": 3.0, "b": 0.1}
    given = {"a": lambda y: 3.0, "b": np.full(30, 0.1)}
    mean, sd, _ = errors(ys, kalman(ys, variances), 10_000, observation_variance=given)
    assert mean < 0.06
    assert sd < 0.03


def test_inflation_scales_the_covariance_before_each_observation(ys):
    mean, sd, _ = errors(ys, kalman(ys, inflation=1.1), 10_000, inflation=1.1, **GIVEN)
    assert mean < 0.06
    assert sd < 0.03


def test_states_and_parameters_stay_within_their_bounds(ys):
    high = {signal: values + 10 for signal, values in ys.items()}
    run = osmc.eakf(MODEL, {"push": (-1, 0)}, high, bounds={"u": (-1, 0.5)}, seed=0, **GIVEN)
    assert -0.1 < run.posterior.samples["push"].max() <= 0
    assert 0.4 < run.states.samples["u"].max() <= 0.5


def test_counts_stay_whole_and_the_rate_of_an_epidemic_is_found():
    model = osmc.compartment_model(
        flows={"S -> I": lambda x, theta: theta.beta * x.I / 1e5, "I ->": 0.25},
        initial={"S": 1e5, "I": 30},
        reports=osmc.Reports("S -> I", ratio=0.3, dispersion=0.01),
    )
    ys = osmc.simulate(model, {"beta": 0.5}, 20, steps=3, seed=0).y
    run = osmc.eakf(model, {"beta": (0.2, 1)}, ys, steps=3, inflation=1.02, seed=0)
    assert run.replaced == 0
    assert (run.states.samples["I"] % 1 == 0).all()
    assert abs(run.posterior.mean["beta"] - 0.5) < 4 * run.posterior.sd["beta"] < 0.1


def test_members_that_fail_are_replaced_and_counted(ys):
    def fragile(x, theta, t, rng):
        transition(x, theta, t, rng)
        x.v = np.where(rng.uniform() < (0.01 if t < 30 else 1), np.nan, x.v)

    model = replace(MODEL, transition=fragile)
    run = osmc.eakf(model, {"push": 0.4}, ys, n_particles=1000, seed=0)
    assert run.replaced == pytest.approx(300, abs=4 * np.sqrt(300))
    assert np.isfinite(run.filtering_means["v"]).all()
    with pytest.raises(osmc.ModelError, match="every member at step 30"):
        osmc.eakf(model, {"push": 0.4}, {"a": np.zeros(31)})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observation_variance": 0.0}, "must be positive"),
        ({"observation_variance": [1, 2]}, "one for each of the 30 observations"),
        ({"observation_variance": {"c": 1}}, 'no signal "c"'),
        ({"bounds": {"push": (0, 1)}}, "not a state"),
        ({"inflation": 0.9}, "1 or more"),
        ({"expected": GIVEN["expected"]}, "Give the model an observe"),
    ],
)
def test_settings_that_cannot_work_are_refused(ys, options, message):
    model = replace(MODEL, observe=None) if "expected" in options else MODEL
    with pytest.raises(ValueError, match=message):
        osmc.eakf(model, {"push": 0.4}, ys, **options)
