import pytest

from osmc.schemas.errors import InputError
from osmc.schemas.observation import Observation
from osmc.surveillance.evaluation.rounds import Round, read_rounds, weekly_rounds
from tests.surveillance.report.events import day


def test_daily_counts_get_a_round_each_saturday_that_sees_nothing_of_horizon_0():
    observations = [Observation("a", day(n), 1) for n in range(45)]
    assert day(33).strftime("%A") == "Saturday"
    assert weekly_rounds(observations) == [Round(day(40), day(33)), Round(day(47), day(40))]


def test_vintages_get_a_round_for_each_release_that_brings_a_new_week():
    observations = [Observation("a", day(7 * n), 1, days=7, as_of=day(66)) for n in range(10)]
    observations.append(Observation("a", day(63), 2, days=7, as_of=day(68)))
    observations.append(Observation("a", day(70), 1, days=7, as_of=day(74)))
    assert weekly_rounds(observations) == [Round(day(70), day(66)), Round(day(77), day(74))]


def test_too_short_a_series_asks_for_rounds():
    with pytest.raises(InputError, match="--rounds"):
        weekly_rounds([Observation("a", day(n), 1) for n in range(20)])


def test_rounds_are_read_as_a_spreadsheet_saves_them(tmp_path):
    path = tmp_path / "rounds.csv"
    path.write_text(
        "Rounds\nAs of;Reference date\n17.01.2024;20.01.2024\n\n10.01.2024;13.01.2024\n"
    )
    assert read_rounds(path, pytest.fail) == [Round(day(12), day(9)), Round(day(19), day(16))]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("reference_date,date\n2024-01-13,2024-01-10", 'no column "as_of"'),
        ("reference_date,as_of\n2024-01-13,soon", 'line 2: "soon" is not a date'),
        ("reference_date,as_of\n2024-01-13,", "line 2"),
        ("reference_date,as_of\n06/01/2024,03/01/2024", "could be.*year-month-day"),
        ("reference_date,as_of\n2024-01-13,2025-01-10", "eight weeks"),
        ("reference_date,as_of\n2024-01-13,2024-01-10\n2024-01-13,2024-01-11", "line 3.*one row"),
    ],
)
def test_unsound_rounds_are_refused(tmp_path, text, message):
    (tmp_path / "rounds.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_rounds(tmp_path / "rounds.csv", pytest.fail)
