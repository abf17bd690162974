"""The builder's draws against distributions that are known exactly."""

import numpy as np
import pytest
from scipy import stats

import osmc

RUNS = 20_000


def build(flows, initial, of=None, reports=None, **more):
    reports = reports or osmc.Reports(of or next(iter(flows)))
    return osmc.compartment_model(flows=flows, initial=initial, reports=reports, **more)


def run(model, length, **options):
    return osmc.simulate(model, {}, length, n=RUNS, seed=1, **options)


def assert_mean(draws, exact):
    assert abs(draws.mean() - exact) < 4.5 * stats.sem(draws) + 1e-9 * abs(exact)


def assert_moments(draws, distribution):
    assert_mean(draws, distribution.mean())
    assert_mean(np.square(draws - distribution.mean()), distribution.var())


@pytest.mark.parametrize("substeps", [1, 4])
def test_competing_exits_share_those_who_leave_by_their_rates(substeps):
    rates = {"R": 0.3, "D": 0.1, "H": 0.2}
    flows = {f"I -> {name}": rate for name, rate in rates.items()}
    states = run(build(flows, {"I": 200}, substeps=substeps), 2).states
    for name, rate in rates.items():
        assert_moments(states[name][:, 1], stats.binom(200, -np.expm1(-1.2) * rate / 0.6))
    assert (sum(states[name] for name in "IRDH") == 200).all()


def test_arrivals_and_departures_settle_at_a_poisson_number():
    states = run(build({"-> I": 6.0, "I ->": 1.0}, {}), 20).states
    assert_moments(states["I"][:, -1], stats.poisson(6 / -np.expm1(-1)))


def test_substeps_approach_continuous_time():
    flows = {"E -> I": 1.0, "I -> R": 1.0}
    recovered = [run(build(flows, {"E": 100}, substeps=n), 1).states["R"].mean() for n in (1, 50)]
    assert recovered == [0, pytest.approx(100 * stats.gamma(2).cdf(1), abs=0.5)]


def test_a_drift_is_a_geometric_random_walk_or_reverts():
    drifts = {"a": osmc.Drift(2.0, 0.1), "b": osmc.Drift(2.0, 0.1, towards=1.0, reversion=5.0)}
    states = run(build({"I ->": "a"}, {"I": 1}, drifts=drifts), 9).states
    kept = np.exp(-1 / 5)
    assert_moments(np.log(states["a"][:, -1]), stats.norm(np.log(2), 0.3))
    spread = 0.1 * np.sqrt((1 - kept**18) / (1 - kept**2))
    assert_moments(np.log(states["b"][:, -1]), stats.norm(np.log(2) * kept**9, spread))


@pytest.mark.parametrize("substeps", [1, 3])
def test_noise_keeps_a_flows_mean_and_adds_the_stated_variance(substeps):
    model = build({"-> I": 100.0}, {}, noise={"-> I": 0.2}, substeps=substeps)
    assert_moments(run(model, 1).states["I"][:, 0], stats.norm(100, np.sqrt(100 + 20**2)))


def test_a_report_over_several_steps_is_their_negative_binomial_sum():
    reports = osmc.Reports("-> I", ratio=0.5, dispersion=0.1)
    y = run(build({"-> I": 20.0}, {}, reports=reports), 2, steps=7).y[:, 1]
    assert_moments(y, stats.norm(70, np.sqrt(70 + 35 + 0.1 * (70**2 + 35))))


@pytest.mark.parametrize("stages", [1, 3])
def test_a_delay_has_its_stated_mean_and_loses_nobody(stages):
    reports = osmc.Reports("-> I", delay=6.0, stages=stages)
    model = build({"-> I": lambda x, theta: theta.pulse}, {}, reports=reports)
    pulse = 1e6 * (np.arange(200) == 1)
    result = osmc.simulate(model, {}, 200, covariates={"pulse": pulse}, seed=1)
    reported = result.states["reportable"]
    assert reported.sum() == pytest.approx(result.states["I"][-1])
    assert np.average(np.arange(200) - 1, weights=reported) == pytest.approx(6.0)


def test_an_occupancy_starts_and_stays_at_arrivals_times_the_stay():
    reports = osmc.Reports("-> I", ratio=0.1, delay=3.0, stay=8.0)
    y = run(build({"-> I": 500.0}, {}, reports=reports), 30).y
    assert_mean(y[:, 0], 400)
    assert_mean(y[:, -1], 400)


def test_a_learned_ratio_without_drift_gives_the_gamma_poisson_evidence():
    model = build({"I ->": 0.0}, {"I": 50}, reports=osmc.Reports("I", ratio=0.2, drift=0.0))
    shape, rate, exact, ys = 0.25, 0.25 / 0.2, 0.0, [14, 9, 17, 11]
    for y in ys:
        exact += stats.nbinom(shape, rate / (rate + 50)).logpmf(y)
        shape, rate = shape + y, rate + 50
    result = osmc.particle_filter(model, {}, ys, n_particles=8, seed=1)
    assert result.log_evidence == pytest.approx(exact, abs=1e-5)
    assert result.filtering_means["ratio_now"][-1] == pytest.approx(shape / rate)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"flows": {"S to I": 1}}, "is not a flow"),
        ({"flows": {"S -> I": 1, "S->I": 2}}, "written twice"),
        ({"initial": {"s": 1}}, 'names "s"'),
        ({"of": "S -> R"}, 'Did you mean "S -> I"'),
        ({"noise": {"I -> S": 0.1}}, "no flow"),
        ({"substeps": 0}, "substeps must be"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        build(**{"flows": {"S -> I": 1}, "initial": {"S": 1}} | arguments)
