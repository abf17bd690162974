import pytest

from osmc.schemas.errors import InputError
from osmc.schemas.observation import Observation
from osmc.surveillance.evaluation.totals import Totals, choose_signal
from tests.surveillance.report.events import day


def daily(values, **fields):
    return [Observation("a", day(n), value, **fields) for n, value in enumerate(values)]


@pytest.mark.parametrize(
    ("observations", "expected"),
    [
        (daily(range(8)), 28),
        (daily([1, 2, 3, None, 5, 6, 7, 8]), None),
        (daily(range(7)), None),
        (daily([5, 6, None, 9, 9, 8, 12, 30], kind="cumulative"), 25),
        (daily([50, 6, 7, 8, 9, 10, 11, 12], kind="cumulative"), 0),
        (daily(range(8), kind="occupancy"), 7),
        ([Observation("a", day(4), 10, days=4), Observation("a", day(7), 5, days=3)], 15),
        ([Observation("a", day(7), 10, days=14)], None),
        (daily(range(8), kind="rate"), 28),
        (daily(range(8), kind="percent"), 4),
        (daily(range(8), kind="concentration"), 7),
        (daily(range(8), denominator=8), 0.5),
        (daily([0] * 8, denominator=0), None),
    ],
)
def test_a_week_has_a_count_only_if_reports_cover_just_its_days(observations, expected):
    assert Totals(observations).over(day(7), 7) == expected


def test_the_latest_release_known_wins_and_then_the_later_arrival():
    releases = [(3, 9), (1, 2), (2, 2)]
    observations = [Observation("a", day(0), value, as_of=day(n)) for value, n in releases]
    assert [Totals(observations, day(n)).over(day(0), 1) for n in (1, 2, 9)] == [None, 2, 3]


def test_among_several_signals_the_target_or_the_flag_must_name_one():
    observations = [Observation("a", day(0), 1, signal) for signal in ("cases", "deaths", "parent")]
    assert choose_signal(observations[1:], None, "wk inc flu hosp") == "deaths"
    assert choose_signal(observations, None, "wk deaths") == "deaths"
    assert choose_signal(observations, "cases", "wk deaths") == "cases"
    for wanted in (None, "beds"):
        with pytest.raises(InputError, match="--signal"):
            choose_signal(observations, wanted, "wk inc flu hosp")
