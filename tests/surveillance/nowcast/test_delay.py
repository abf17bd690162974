"""The delay that is learned from vintages, against the one that made them."""

import numpy as np
import pytest
from msgspec.structs import replace

from osmc.schemas.errors import InputError
from osmc.schemas.observation import Observation
from osmc.surveillance.journal import Journal
from osmc.surveillance.tracking.tracker import Tracker
from tests.surveillance.nowcast.feeds import SHARES, known, released
from tests.surveillance.streams import counted, day, settings


def shares(observations, dates=4):
    """Of the newest dates, youngest first."""
    counts = counted(observations)
    return counts.lateness.delay.shares(counts.ends, counts.lateness.ages)[: -dates - 1 : -1]


def test_a_delay_of_months_is_learned_though_the_model_replays_only_weeks():
    slow = np.append(np.linspace(0.2, 0.7, 10), np.linspace(0.71, 1, 70))
    observations = released(known([1000] * 200, slow))
    assert shares(observations, 80) == pytest.approx(slow, abs=0.02)
    assert counted(observations).lateness.late_growth == pytest.approx(1 / slow[21], abs=0.02)


def test_a_delay_that_has_changed_is_followed():
    table = np.vstack([known([1000] * 100, [0.1, 0.3, 0.7, 1]), known([1000] * 84, SHARES)])
    assert shares(released(table)) == pytest.approx(SHARES, abs=0.03)


@pytest.mark.parametrize("last", range(77, 84))
def test_each_weekday_has_its_own_delay(last):
    table = known([2000] * (last + 1))
    for date in range(last + 1):
        for age in range(1, 3):
            # Nothing is added on Sundays.
            if (date + age) % 7 == 6:
                table[date, age] = table[date, age - 1]
    like = [table[last - age - 70 :: 7, [age, -1]].sum(axis=0) for age in range(3)]
    assert shares(released(table), 3) == pytest.approx([a / b for a, b in like], abs=0.03)


def test_releases_may_be_weekly_and_skip_a_holiday():
    observations = released(known([1000] * 91), [d for d in range(6, 91, 7) if d != 69])
    # Such releases show each weekday at one age only, so its error is that of a dozen dates.
    assert shares(observations) == pytest.approx(SHARES, abs=0.04)


def test_counts_may_be_revised_down():
    rng = np.random.default_rng(0)
    first = rng.poisson(1000, 60)
    second = rng.binomial(first, 0.9)
    table = np.column_stack([first, second, rng.binomial(second, 0.8)])
    assert shares(released(table), 3) == pytest.approx([1 / 0.72, 1 / 0.8, 1], abs=0.02)


def test_running_totals_give_the_delay_of_their_increases():
    table, totals = known([1000] * 60), []
    for today in range(60):
        counts = table[np.arange(today + 1), np.minimum(today - np.arange(today + 1), 3)]
        totals += [
            Observation("a", day(date), total, kind="cumulative", as_of=day(today))
            for date, total in enumerate(counts.cumsum().tolist())
        ]
    assert shares(totals) == pytest.approx(SHARES, abs=0.015)


def timeline(observations, **model):
    return Tracker(settings(8, 8, model=model)).catch_up(Journal("a", observations)).timeline


def test_a_small_stream_borrows_its_parents_delay():
    parent = released(known([5000] * 40), signal="parent")
    errors = {"alone": [], "guided": []}
    for seed in range(8):
        own = released(known([0.5] * 40, seed=seed))
        for name, observations in ("alone", own), ("guided", own + parent):
            errors[name].append(timeline(observations).counts["cases"].completeness[-1] - SHARES[0])
    assert np.abs(errors["guided"]).mean() < 0.7 * np.abs(errors["alone"]).mean()


def test_a_stream_that_is_never_revised_borrows_no_delay():
    own, parent = known([200] * 40, [1.0]), known([5000] * 40)
    counts = timeline(released(own) + released(parent, signal="parent")).counts["cases"]
    assert (counts.completeness == 1).all()


@pytest.mark.parametrize("stated", [[0.3, 0.3, 0.3, 0.1], {"cases": [0.3, 0.3, 0.3, 0.1]}])
def test_a_stated_delay_corrects_a_single_release(stated):
    snapshot = [replace(each, as_of=None) for each in released(known([500] * 30), [29])]
    counts = timeline(snapshot, reporting_delay=stated).counts["cases"]
    assert counts.completeness[:-5:-1] == pytest.approx(SHARES, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"reporting_delay": "gamma(mean=400, sd=30)"}, "reporting_delay.*days"),
        ({"reporting_delay": {"cases": "often"}}, "model.reporting_delay.cases"),
        ({"reporting_delay": [0.5, 0.5], "settle_days": 0}, "Remove one of them"),
    ],
)
def test_a_delay_that_cannot_be_used_is_refused(model, words):
    with pytest.raises(InputError, match=words):
        Tracker(settings(model=model))
