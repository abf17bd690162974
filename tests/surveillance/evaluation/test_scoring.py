import datetime as dt

import numpy as np
import pytest
from scipy import stats

from osmc.schemas.results import LEVELS
from osmc.surveillance.evaluation.hubverse import Quantiles, Task
from osmc.surveillance.evaluation.scoring import averages, log_score, score

NORMAL = Quantiles(LEVELS, stats.norm(100, 10).ppf(LEVELS).tolist())


@pytest.mark.parametrize("y", [40, 88, 100, 103, 131])
def test_wis_is_the_weighted_sum_of_interval_scores(y):
    over, under, width = max(100 - y, 0) / 2, max(y - 100, 0) / 2, 0
    for i, level in enumerate(LEVELS[:11]):
        low, high = NORMAL.values[i], NORMAL.values[-1 - i]
        over, under = over + max(low - y, 0), under + max(y - high, 0)
        width += level * (high - low)
    found = score(NORMAL, y)
    assert (found.wis, found.overprediction, found.underprediction, found.dispersion) == (
        pytest.approx(np.array([over + under + width, over, under, width]) / 11.5)
    )


def test_the_log_scale_scores_ratios():
    assert log_score(Quantiles([0.5], [199]), 99, 1).overprediction == pytest.approx(np.log(2))
    assert log_score(Quantiles([0.5], [-3]), 0, 1).wis == 0


@pytest.mark.parametrize("z", [-5, -1, 0, 0.3, 2])
def test_crps_is_within_one_percent_of_the_normal_closed_form(z):
    exact = 10 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    assert score(NORMAL, 100 + 10 * z).crps == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize(
    ("y", "bias", "within_50"),
    [
        (0, 1, False),
        (10, 0.5, True),
        (15, 0.5, True),
        (20, 0, True),
        (25, -0.5, True),
        (31, -1, False),
    ],
)
def test_bias_is_positive_for_a_forecast_that_is_too_high(y, bias, within_50):
    found = score(Quantiles([0.25, 0.5, 0.75], [10, 20, 30]), y)
    assert (found.bias, found.within_50, found.within_95) == (bias, within_50, None)


def test_a_point_forecast_of_zero_that_comes_true_is_perfect():
    assert score(Quantiles(LEVELS, [0.0] * 23), 0) == (0, 0, 0, True, True, 0, 0, 0)


def test_relative_wis_is_a_ratio_of_means_over_the_tasks_that_both_have():
    date = dt.date(2024, 1, 6)
    a, b, c = (Task(date, name, 0, date) for name in "abc")

    def off_by(error):
        return score(Quantiles([0.5], [error]), 0)

    ours = {a: off_by(1), b: off_by(9), c: off_by(500)}
    overall, horizon, *streams = averages(ours, {a: off_by(10), b: off_by(10)})
    assert (overall.wis, overall.relative_wis, overall.compared) == (170, 0.5, 2)
    assert (horizon.horizon, horizon.tasks) == (0, 3)
    assert [each.relative_wis for each in streams] == [0.1, 0.9, None]
    assert overall.geometric_relative_wis == pytest.approx(0.3)
    rivals = [{a: off_by(2)}, {b: off_by(36)}]
    assert averages(ours, {}, rivals)[0].relative_skill == pytest.approx((1 / 2 * 1 / 4) ** (1 / 3))
