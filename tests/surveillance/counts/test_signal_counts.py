import numpy as np
import pytest
from msgspec.structs import replace

from osmc.surveillance.counts.weekdays import FIRST_VARIANCE
from tests.surveillance.nowcast.feeds import known, released
from tests.surveillance.streams import counted, day, poisson, series

WEEK = np.array([1.5, 1.2, 1.1, 1.0, 1.0, 0.7, 0.5])


def test_completeness_is_learned_from_earlier_dates():
    counts = counted(released(known([5000] * 60)))
    # A share is binomial in its weekday's 7 × 5,000 cases, so its standard error is under 0.003.
    assert counts.completeness[-4:] == pytest.approx([1.0, 0.9, 0.6, 0.3], abs=0.012)
    assert (counts.completeness[:-4] == 1).all()


def test_nothing_older_than_settle_days_is_corrected():
    observations = released(known([5000] * 60))
    assert (counted(observations, 0).completeness == 1).all()
    assert np.flatnonzero(counted(observations, 2).completeness != 1).tolist() == [58, 59]


def test_one_odd_revision_is_not_taken_for_a_habit():
    observations = series([100] * 30)
    observations.insert(11, replace(observations[10], value=400, as_of=day(12)))
    assert (counted(observations).completeness == 1).all()


def test_weekday_effects_are_learned_through_a_trend_and_a_dump():
    values = poisson(np.resize(WEEK, 70) * 1000 * np.exp(0.02 * np.arange(70)))
    values[45] *= 50
    counts = counted(series(values))
    assert counts.reporting_fraction[-7:] == pytest.approx(
        WEEK, abs=4 * np.sqrt(counts.extra_dispersion[-7:].max())
    )
    assert counts.extra_dispersion[-7:].max() < 0.05**2
    last = counts.ends[-1]
    assert (
        counts.weekdays_after(last, last + np.arange(1, 8))[0] == counts.reporting_fraction[-7:]
    ).all()


def test_noise_alone_makes_little_of_a_weekday_effect():
    values = np.random.default_rng(0).negative_binomial(10, 0.1, 400)
    assert (
        counted(series(values)).reporting_fraction[50:].std() < 0.25 * values.std() / values.mean()
    )


def test_what_is_said_of_a_date_uses_no_later_one():
    values = poisson(np.resize(WEEK, 60) * 40)
    values[20], values[33], values[41] = 900, None, 0
    whole = counted(series(values))
    for length in range(1, 60):
        part = counted(series(values[:length]))
        for name in "reporting_fraction", "extra_dispersion", "outlier", "level", "marks":
            np.testing.assert_array_equal(getattr(part, name), getattr(whole, name)[:length])


@pytest.mark.parametrize(
    ("tail", "suspect"),
    [
        ([900, 50, 50], [True, False, False]),
        ([900, 900, 900, 900], [True, True, False, False]),
        ([0, 0, 0, 0], [True, True, True, True]),
        ([100, 200, 400, 800], [True, True, False, False]),
    ],
    ids=["dump", "jump", "outage", "explosion"],
)
def test_only_the_start_of_a_change_is_suspect(tail, suspect):
    outlier = counted(series([50] * 10 + tail)).outlier
    assert np.isfinite(outlier).tolist() == [False] * 10 + suspect


def test_a_parents_days_are_summed_into_whole_weeks():
    values = [*range(1, 16), None, *range(17, 23)]
    weeks = counted(series(values)).by_week().values
    assert {at: total for at, total in enumerate(weeks) if total == total} == {7: 35, 14: 84}


@pytest.mark.parametrize("means", [[0] * 30 + [70] * 20, 10 * 2.0 ** np.arange(20)])
def test_a_step_or_an_explosion_is_no_weekday_effect(means):
    counts = counted(series(poisson(means)))
    assert counts.reporting_fraction == pytest.approx(1, abs=2 * np.sqrt(FIRST_VARIANCE))
