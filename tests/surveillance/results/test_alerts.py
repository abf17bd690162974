import numpy as np
import pytest
from msgspec.structs import replace

from benchmarks import growth_alert
from osmc.schemas.results import AlertEvent, Episode, PosteriorEvent
from osmc.surveillance.results.alerts import RaisedAlert
from osmc.surveillance.results.episodes import reconcile
from osmc.surveillance.tracking.tracker import Tracker
from tests.surveillance.streams import Reader, day, of_type, poisson, series, settings

WAVE = 100 * np.exp(np.cumsum([0] * 25 + [0.12] * 25 + [-0.1] * 20))


def alerts(reader, observations, rule):
    return [event for event in of_type(AlertEvent, reader.send(observations)) if event.rule == rule]


def test_one_wave_is_one_growth_alert_whether_it_comes_live_or_at_once():
    live, observations = Reader(Tracker(settings())), series(poisson(WAVE))
    raised, ended = [event for each in observations for event in alerts(live, [each], "growth")]
    assert (raised.active, raised.ended, ended.active) == (True, None, False)
    assert day(25) < raised.date == ended.date < day(45) < ended.ended < day(65)
    at_once = alerts(Reader(Tracker(settings())), observations, "growth")
    assert [replace(each, revision=0) for each in at_once] == [
        replace(each, revision=0) for each in (raised, ended)
    ]


def test_a_revision_withdraws_an_alert():
    reader, observations = Reader(Tracker(settings())), series(poisson(WAVE[:45]))
    (raised,) = alerts(reader, observations, "growth")
    flat = [replace(each, value=100, as_of=day(99)) for each in observations[20:]]
    (withdrawn,) = alerts(reader, flat, "growth")
    assert (withdrawn.date, withdrawn.active, withdrawn.ended) == (raised.date, False, None)
    assert withdrawn.revision > raised.revision


@pytest.mark.parametrize(
    ("published", "raised", "sent"),
    [
        ([(10, None)], [(12, None)], []),
        ([(10, None)], [(12, 20)], [(10, False, 20)]),
        ([(10, 15)], [(10, None)], [(10, True, None)]),
        ([(10, 15), (20, None)], [(10, None)], []),
        ([(10, None)], [(10, 15), (20, None)], []),
        ([(10, None)], [(10, 32), (40, None)], [(10, False, 32), (40, True, None)]),
    ],
    ids=["moved", "moved and ended", "not over after all", "merged", "split", "another"],
)
def test_a_revised_episode_is_still_the_same_alert(published, raised, sent):
    def episodes(spans):
        return [Episode("growth", day(start), end and day(end)) for start, end in spans]

    now = [RaisedAlert(each, "Growth.") for each in episodes(raised)]
    events, standing = reconcile(episodes(published), day(30), now, "a", 5)
    assert [(e.date, e.active, e.ended) for e in events] == [
        (day(start), active, end and day(end)) for start, active, end in sent
    ]
    assert reconcile(standing, day(50), now, "a", 7) == ([], standing)


def test_a_second_signal_that_reaches_its_threshold_joins_the_alert_and_a_dump_does_not():
    reader = Reader(Tracker(settings(32, 32, alerts={"thresholds": {"cases": 200, "deaths": 90}})))
    deaths = series([1] * 16 + [400] + [1] * 5 + [30] * 6, signal="deaths")
    (first,) = alerts(reader, series([100] * 22) + deaths[:22], "threshold")
    (second,) = alerts(reader, series([100] * 6, start=22) + deaths[22:], "threshold")
    assert (first.date, first.signals) == (day(0), ["cases"])
    assert (second.date, second.signals, second.active) == (day(0), ["cases", "deaths"], True)


def test_a_threshold_alert_comes_before_the_crossing_and_ends_after_the_wave():
    chosen = settings(32, 32, alerts={"thresholds": {"cases": 500}, "per_100k": True})
    counts = poisson(np.append(WAVE, WAVE[-1] * 0.9 ** np.arange(8)))
    raised, ended = alerts(Reader(Tracker(chosen)), series(counts, population=10**6), "threshold")
    crossing = np.argmax(np.convolve(counts, np.ones(7)) >= 5000)
    assert day(25) < raised.date < day(crossing) < day(55) < ended.ended
    assert "5,000 a week" in raised.message


def test_surprises_close_together_are_one_alert_and_low_counts_are_none():
    counts = poisson([100] * 50)
    counts[20], counts[30], counts[34] = 2, 900, 900
    raised, ended = alerts(Reader(Tracker(settings())), series(counts), "surprise")
    assert (raised.date, ended.ended) == (day(30), day(41))
    assert "900" in raised.message


def test_growth_is_noticed_within_weeks_and_seldom_imagined():
    false_alarms, delays = growth_alert.study(3, 100, 1.5, days=60, settings=settings())
    assert false_alarms * 3 * 60 / 365 <= 1
    assert max(delays) <= 25


@pytest.mark.parametrize("before", [[], [5] * 30], ids=["new stream", "restart"])
def test_an_explosive_outbreak_raises_its_alert_while_the_stream_warms_up(before):
    counts = poisson(np.append(before, 100 * np.exp(0.35 * np.arange(12))))
    events = Reader(Tracker(settings())).send(series(counts))
    (raised,) = [each for each in of_type(AlertEvent, events) if each.rule == "growth"]
    statuses = {each.date: each.status for each in of_type(PosteriorEvent, events)}
    assert (raised.active, statuses[raised.date]) == (True, "warming_up")
    assert "in a week" in raised.message


@pytest.mark.parametrize(
    "means",
    [
        500 * np.resize([0.15, 0.3, 0.8, 1.5, 1.6, 1.4, 1.2], 13),
        [0] * 30 + [70] * 16,
        [10] * 30 + [300] * 16,
    ],
    ids=["weekdays", "step from zero", "step"],
)
def test_level_counts_raise_no_growth_alert_while_the_stream_warms_up(means):
    assert alerts(Reader(Tracker(settings())), series(poisson(means)), "growth") == []
