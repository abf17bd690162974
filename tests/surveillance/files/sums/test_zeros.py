import pytest

from osmc.schemas import limits
from tests.surveillance.files.samples import day, table, vintages, with_dates

TALLY = table("date,value", [(day(0), 1), (day(2), 2), (day(3), ""), (day(5), 1)])


def test_gaps_stay_missing_until_the_flag_that_the_warning_names_fills_them(read):
    assert read.values(TALLY) == [1, 2, None, 1]
    assert "--absent zero" in read.warnings[0]
    assert read.values(TALLY, absent="zero") == [1, 0, 2, None, 0, 1]
    assert read.values(TALLY, absent="missing") == [1, 2, None, 1]
    assert read.warnings == []


@pytest.mark.parametrize(
    "rows",
    [
        [(day(0), 1), (day(2), 0), (day(5), 1)],
        [(day(n), 300) for n in range(28) if n % 7 in (1, 4)],
        [(day(n), 2 + n * n) for n in range(28) if n % 7 < 5 and n != 10],
        [(day(n), 300) for n in range(28) if n != 10],
    ],
    ids=["writes zeros", "twice a week", "working days", "one lost day"],
)
def test_zeros_are_not_suggested_where_gaps_mean_something_else(read, rows):
    assert len(read(table("date,value", rows), kinds=("incident",))) == len(rows)
    assert "--absent" not in str(read.warnings)


@pytest.mark.parametrize(
    ("dates", "periods"),
    [
        ([day(0), day(14), day(21)], [(str(day(n)), 7) for n in (0, 7, 14, 21)]),
        (["2021-W05", "2021-W07"], [(str(day(n)), 7) for n in (6, 13, 20)]),
        (["2021-01", "2021-03"], [("2021-01-31", 31), ("2021-02-28", 28), ("2021-03-31", 31)]),
        (["2021-01-01", "2021-02-01"], [("2021-01-31", 31), ("2021-02-28", 28)]),
        (["2021Q1", "2021Q3"], [("2021-03-31", 90), ("2021-06-30", 91), ("2021-09-30", 92)]),
        ([day(n) for n in (0, 1, 8, 15, 22)], [(str(day(n)), 1) for n in range(23)]),
    ],
)
def test_zeros_keep_to_the_periods_of_the_file(read, dates, periods):
    assert read.periods(with_dates(dates), absent="zero") == periods


def test_a_quiet_stream_runs_as_long_as_the_file(read):
    rows = [("a", day(0), 1), ("a", day(9), 1), ("b", day(1), 4), ("b", day(8), 2)]
    content = table("stream,date,value", rows)
    assert read.values(content, absent="zero", streams=("b",)) == [0, 4, *[0] * 6, 2, 0]
    assert read.values(content, absent="zero", streams=("b",), until=day(3)) == [0, 4, 0, 0]


def test_a_weekly_stream_stays_weekly_among_daily_ones(read):
    rows = [("a", day(1), 1), *(("b", day(7 * n), 4) for n in (0, 1, 2, 4, 5, 6))]
    observations = read(table("stream,date,value", rows), absent="zero", streams=("b",))
    assert [(r.days, r.value) for r in observations] == [(7, n) for n in (4, 4, 4, 0, 4, 4, 4)]


def test_a_date_is_zero_from_the_first_release_that_reached_it(read):
    rows = [(day(0), day(4), 5), (day(2), day(4), 6), (day(1), day(9), 3), (day(4), day(9), 7)]
    observations = read(table("date,as_of,value", rows), absent="zero")
    assert vintages(observations) == [
        (0, 4, 5),
        (1, 4, 0),
        (1, 9, 3),
        (2, 4, 6),
        (3, 9, 0),
        (4, 9, 7),
    ]


def test_a_running_total_never_drops_to_zero(read):
    assert read.values(TALLY, absent="zero", kinds=("cumulative",)) == [1, 2, None, 1]
    assert "running total" in read.warnings[0]


def test_zeros_do_not_hide_a_mistyped_year(read):
    read(with_dates(["2019-02-01", day(1), day(2), day(3)]), absent="zero")
    assert "line 2: 2019-02-01 is far from every other date" in read.warnings[0]
    assert "line 2" in read.refusal(with_dates(["1921-02-01", day(1), day(2)]), absent="zero")


def test_too_many_zeros_are_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "FILLED_ZEROS", 10)
    assert "limit" in read.refusal(with_dates([day(0), day(1), day(30)]), absent="zero")
