"""Quick versions of the long studies, with tolerances widened to their fewer particles and runs."""

from dataclasses import replace

import numpy as np
import pytest

import osmc
from benchmarks import accuracy, endurance, interval_coverage, linear_gaussian
from benchmarks.speed.irish_speed import PlainSMC2
from examples import ireland

pytestmark = pytest.mark.filterwarnings("ignore:No particle could explain")


@pytest.fixture(scope="module")
def irish_file(shared_data):
    return shared_data / "ireland" / "COVID-19_HPSC_Detailed_Statistics_Profile.csv"


def runs_of(study, **counts):
    return {
        mode: [accuracy.run(study, mode, 100 * place + seed) for seed in range(count)]
        for place, (mode, count) in enumerate(counts.items())
    }


def test_anchoring_agrees_with_kalman_where_the_plain_window_does_not(tmp_path):
    study = accuracy.autoregression(steps=400, n_theta=400, n_x=50)
    runs = runs_of(study, anchored=3, window=1, exact=1)
    rows = accuracy.scores(study, runs)
    assert rows["anchored"]["error"] < 0.6  # 0.3 at 1,000 θs would be 0.47 here
    assert rows["anchored"]["width"] == pytest.approx(1, abs=0.25)
    assert rows["anchored"]["evidence"] < 1.5
    assert rows["anchored"]["work"] < rows["exact"]["work"] / 2
    assert rows["window"]["width"] > 1.8
    accuracy.draw([(study, runs)], tmp_path / "modes.png")
    assert (tmp_path / "modes.png").stat().st_size > 10_000


def test_anchoring_agrees_with_exact_smc2_on_an_seir():
    study = accuracy.seir(days=90, n_theta=400, n_x=48)
    assert accuracy.scores(study, runs_of(study, anchored=2, exact=2))["anchored"]["error"] < 0.6


def test_anchoring_agrees_with_exact_smc2_on_the_irish_data(irish_file):
    study = accuracy.irish(irish_file, n_theta=200, n_x=100, window=40, n_moves=3)
    study = replace(study, ys=study.ys[:170])
    assert accuracy.scores(study, runs_of(study, anchored=2, exact=2))["anchored"]["error"] < 0.8


def test_the_plain_yardstick_solves_the_same_problem(irish_file):
    cases, settings = ireland.read_cases(irish_file)[1][:40], {"n_theta": 150, "n_x": 100}
    means, evidence = PlainSMC2(window=15, n_moves=3, seed=1, **settings).run(cases)
    fit = osmc.smc2(ireland.MODEL, None, cases, window=15, seed=1, **settings)
    assert evidence == pytest.approx(fit.log_evidence, abs=2)
    for name, mean in means.items():
        assert abs(mean - fit.posterior.mean[name]) < 0.8 * fit.posterior.sd[name]


def test_intervals_cover_the_truth_and_beat_the_prior():
    settings = interval_coverage.tracker_settings() | {"n_theta": 100, "n_x": 32}
    shares, score, prior_score, _ = interval_coverage.study(60, days=50, **settings)
    assert min(shares.values()) > 0.9 - 4 * np.sqrt(0.9 * 0.1 / 60)
    assert 0.84 < np.mean(list(shares.values())) < 0.95
    assert score < prior_score


def test_work_and_memory_stay_level_for_ten_years():
    model = replace(linear_gaussian.MODEL, prior=linear_gaussian.PRIOR)
    ys = linear_gaussian.make_data(3650, seed=1)
    yearly, fit, info = endurance.follow(model, ys, 10, seed=1, n_theta=200, n_x=64)
    _, work, size = yearly[-3:].mean(axis=0) / yearly[1]
    assert max(work, size) < 1.2
    assert info.distinct_thetas > 100
    mean, sd, _ = linear_gaussian.exact_posterior(ys, points=16)
    for name in mean:
        assert abs(fit.posterior.mean[name] - mean[name]) < 2 * sd[name]
        assert 0.6 < fit.posterior.sd[name] / sd[name] < 1.8
