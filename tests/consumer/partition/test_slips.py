import datetime as dt
import random

import pytest
from msgspec.structs import replace

from osmc.consumer.partition.slips import slips
from osmc.surveillance.journal import Journal
from tests.surveillance.streams import day, series

DAILY, WEEKLY = series([5] * 60), series([5] * 20, days=7)
TODAY = dt.datetime.now(dt.UTC).date()


def found(held, added):
    judged = slips(Journal("a", held), Journal("a", held + added), added)
    return [(observation.date, kind) for observation, kind, _ in judged]


@pytest.mark.parametrize("history", [DAILY, WEEKLY, series([5] * 9, days=30)])
def test_a_sound_feed_has_none_whether_it_comes_in_turn_or_shuffled(history):
    assert not any(found(history[:at], [each]) for at, each in enumerate(history))
    assert not found([], random.Random(0).sample(history, len(history)))
    assert not found(history, [replace(history[0], as_of=day(400))])


@pytest.mark.parametrize("start", [-3650, -31, 90, 400])
def test_a_far_date_is_named_whether_it_comes_alone_or_with_the_history(start):
    wrong = series([5], start=start)
    assert found(DAILY, wrong) == found([], DAILY + wrong) == [(day(start), "far_date")]
    assert not found(DAILY + wrong, series([5], start=60))


def test_a_day_that_has_not_come_is_named_but_a_week_under_way_is_not():
    ahead = replace(DAILY[0], date=TODAY + dt.timedelta(6))
    assert found([], [ahead]) == [(ahead.date, "far_date")]
    assert not found([], [replace(ahead, days=7)])


@pytest.mark.parametrize("name", ["Cases", "cases ", "ca\N{NO-BREAK SPACE}ses"])
def test_a_signal_spelt_another_way_is_named_once(name):
    assert found(DAILY, series([5, 6], signal=name)) == [(day(0), "similar_signal")]
    assert not found(DAILY, series([5, 6], signal="deaths"))


def test_a_correction_that_cannot_win_is_named():
    last = WEEKLY[-1]
    correction = replace(last, value=9, as_of=last.date - dt.timedelta(2))
    assert found(WEEKLY, [correction]) == [(last.date, "outranked")]
    assert not found(WEEKLY[:-1], [correction])
