import numpy as np
import pytest

from osmc.schemas.errors import InputError
from osmc.schemas.results import ForecastEvent
from osmc.surveillance.fitting import fit
from osmc.surveillance.results.trajectories import Trajectories, representative
from tests.surveillance.streams import day, of_type, poisson, series, settings


def weekly(draws):
    return Trajectories([day(7 * n) for n in range(len(draws))], [7] * len(draws), np.array(draws))


def test_peaks_and_first_passages_follow_each_path():
    found = weekly(np.transpose([[1, 9, 2], [5, 1, 5], [1, 2, 3], [7, 2, 1]]))
    assert found.peak_sizes().tolist() == [9, 5, 3, 7]
    assert found.peak_chances().tolist() == [1.5 / 4, 1 / 4, 1.5 / 4]
    then, by_then = found.exceedance(5)
    assert (then.tolist(), by_then.tolist()) == ([0.5, 0.25, 0.25], [0.5, 0.75, 0.75])


def test_samples_are_spread_evenly_and_are_not_in_order_of_size():
    draws = np.random.default_rng(1).permutation(1000)
    chosen = draws[representative([weekly([draws])], 100)].tolist()
    assert chosen != sorted(chosen) == list(range(5, 1000, 10))
    with pytest.raises(InputError, match="n_theta"):
        representative([weekly([draws])], 1001)


def test_an_events_samples_agree_with_its_quantiles_and_are_joint():
    observations = series(poisson(np.full(35, 300)))
    (plain,) = of_type(ForecastEvent, fit(observations, settings()))
    chosen = settings(samples={"count": 200, "weeks": 6})
    (event,) = of_type(ForecastEvent, fit(observations, chosen))
    assert (plain.samples, plain.signals) == ({}, event.signals)
    samples, levels = event.samples["cases"], np.array(event.levels)
    assert samples.dates == [day(34 + 7 * week) for week in range(1, 7)]
    paths = np.transpose(samples.paths)
    weeks = [each for each in event.signals["cases"] if each.days == 7]
    for week, values in zip(weeks, paths[:4], strict=True):
        below = (values[:, None] <= week.quantiles).mean(axis=0)
        assert (abs(below - levels) < 4 * np.sqrt(levels * (1 - levels) / 200)).all()
    # Independent weeks would have a correlation within 4 / √200 of zero.
    assert np.corrcoef(np.log1p(paths[2:4]))[0, 1] > 4 / 200**0.5
