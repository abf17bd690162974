import numpy as np
import pytest

from osmc.schemas.observation import Observation
from osmc.schemas.results import LEVELS
from osmc.surveillance.evaluation.baseline import last_value_forecasts
from osmc.surveillance.evaluation.hubverse import Forecasts, Quantiles, Task
from osmc.surveillance.evaluation.rounds import Round
from osmc.surveillance.evaluation.scoring import averages, outcomes, score_tasks
from tests.surveillance.report.events import day


def asking(streams, week, horizon):
    tasks = (Task(day(7 * week), name, horizon, day(7 * (week + horizon))) for name in streams)
    return Forecasts(None, 7, dict.fromkeys(tasks, Quantiles(LEVELS, [])))


def median(forecasts):
    (quantiles,) = forecasts.tasks.values()
    return quantiles.values[11]


def test_its_intervals_have_their_stated_coverage_on_random_walks():
    walks = 1e4 * np.exp(np.random.default_rng(0).normal(0, 0.1, (400, 152)).cumsum(axis=1))
    streams = {
        str(i): [Observation(str(i), day(7 * n), value, days=7) for n, value in enumerate(walk)]
        for i, walk in enumerate(walks)
    }
    made = last_value_forecasts(asking(streams, 150, 1), streams)
    found = averages(score_tasks(made, outcomes(made.tasks, 7, streams)), {})
    for level, coverage in ((0.5, found[0].coverage_50), (0.95, found[0].coverage_95)):
        assert abs(coverage - level) < 4 * (level * (1 - level) / 400) ** 0.5


def test_it_takes_the_last_count_as_first_published_and_not_as_revised():
    observations = [
        Observation("a", day(7 * n), 10 * n, days=7, as_of=day(7 * n + 4)) for n in range(9)
    ]
    observations.append(Observation("a", day(42), 999, days=7, as_of=day(53)))
    assert median(last_value_forecasts(asking("a", 7, 0), {"a": observations})) == pytest.approx(60)


def test_with_rounds_it_knows_the_days_of_horizon_0_that_the_model_knew():
    streams = {"a": [Observation("a", day(n), n) for n in range(70)]}
    like = asking("a", 7, 0)
    assert median(last_value_forecasts(like, streams)) == pytest.approx(sum(range(36, 43)))
    later = last_value_forecasts(like, streams, [Round(day(49), day(46))])
    assert median(later) == pytest.approx(sum(range(40, 47)))
