"""Checkpoints are few, and what is left out of them is made again without a change in results."""

import dataclasses
from collections import namedtuple

import numpy as np
import pytest
from msgspec.structs import replace

from osmc.schemas.results import AlertEvent
from osmc.surveillance.journal import Journal
from osmc.surveillance.tracking import snapshots
from osmc.surveillance.tracking.tracker import Tracker, TrackerState
from tests.surveillance.streams import day, of_type, poisson, series, settings

COUNTS = series(poisson(40 * np.exp(0.08 * np.minimum(np.arange(45), 60 - np.arange(45)))))
Stored = namedtuple("Stored", "step nbytes")


def unrevised(events):
    return [replace(event, revision=0) for event in events]


def test_a_stream_that_keeps_only_checkpoints_reruns_few_dates_and_publishes_the_same():
    tracker, journal = Tracker(settings(16, 16)), Journal("a")
    kept, forgetful, written, reruns = TrackerState(), TrackerState(), 0, []
    for observation in COUNTS:
        journal.add(observation)
        expected, kept, *_ = tracker.update(journal, kept)
        update = tracker.update(journal, forgetful, lambda _, total: reruns.append(total))
        assert update.events == expected
        stored = [update.checkpoint] if update.checkpoint else update.state.stored
        forgetful = dataclasses.replace(update.state, snapshots=None, stored=stored)
        written += bool(update.checkpoint)
    assert kept.episodes
    assert max(reruns) == snapshots.CHECKPOINT_STEPS
    assert written < len(COUNTS) / 2


def test_new_alert_settings_publish_only_alerts_and_can_wait_behind_a_new_date():
    before = Tracker(settings(16, 16)).update(Journal("a", COUNTS[:-1]))
    tracker = Tracker(settings(16, 16, alerts={"thresholds": {"cases": 900}}))
    journal = Journal("a", COUNTS)
    whole, totals = tracker.update(journal), set()

    live = tracker.update(journal, before.state, lambda _, n: totals.add(n), defer_alerts=True)
    assert (totals, live.state.rules) == ({1}, None)
    others = [event for event in whole.events if not isinstance(event, AlertEvent)]
    assert unrevised(live.events) == unrevised(others[-3:])

    later = tracker.update(journal, live.state)
    assert later.events == of_type(AlertEvent, later.events)
    assert "threshold" in {event.rule for event in later.events}
    assert (later.state.episodes, later.state.rules) == (whole.state.episodes, tracker.rules)
    assert not tracker.update(journal, later.state).events


def test_alerts_that_were_put_off_are_made_up_if_the_old_settings_return():
    tracker, journal = Tracker(settings(16, 16)), Journal("a", COUNTS[:30])
    other = Tracker(settings(16, 16, alerts={"thresholds": {"cases": 900}}))
    state = tracker.update(Journal("a", COUNTS[:3])).state
    state = other.update(journal, state, defer_alerts=True).state
    assert tracker.update(journal, state).state.episodes == tracker.update(journal).state.episodes
    assert tracker.update(journal).state.episodes != state.episodes


def test_a_signal_that_stops_does_not_keep_the_later_dates_unsettled():
    deaths = [
        replace(each, value=5 + age, as_of=day(index + age))
        for index, each in enumerate(series([0] * 20, signal="deaths"))
        for age in range(3)
    ]
    update = Tracker(settings(16, 16)).update(Journal("a", [*deaths, *series([100] * 70)]))
    assert update.checkpoint.step > 70 - snapshots.CHECKPOINT_STEPS


@pytest.mark.parametrize(
    ("nbytes", "rewinds", "steps"),
    [(10**6, False, [100]), (10**6, True, [64, 96, 100]), (1_400_000, True, [96, 100])],
)
def test_only_a_revised_stream_keeps_older_checkpoints_and_only_while_they_fit(
    nbytes, rewinds, steps
):
    stored = []
    for step in range(4, 101, 4):
        stored = snapshots.worth_storing([*stored, Stored(step, nbytes)], rewinds)
    assert [each.step for each in stored] == steps
