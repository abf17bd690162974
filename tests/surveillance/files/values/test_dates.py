import datetime as dt

import pytest
from hypothesis import given
from hypothesis import strategies as st

from osmc.surveillance.files import FileOptions
from osmc.surveillance.files.source import Source
from osmc.surveillance.files.values.dates import read_dates
from tests.surveillance.files.samples import day, with_dates


def test_one_late_day_makes_the_whole_column_day_first(read):
    observations = read(with_dates(f"{n:02}/02/2021" for n in range(1, 15)))
    assert [observation.date for observation in observations] == [day(n) for n in range(14)]


def test_an_unsettled_order_is_refused_until_the_flag_settles_it(read):
    table = with_dates(f"{n:02}/02/2021" for n in range(1, 13))
    message = read.refusal(table)
    assert 'line 2: "01/02/2021" could be 1 February or 2 January' in message
    assert "--date-format %d/%m/%Y" in message
    assert read(table, date_format="%d/%m/%Y")[0].date == day(0)


@given(
    st.dates(dt.date(1975, 1, 1), dt.date(2024, 1, 1)),
    st.sampled_from(
        [
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%y",
            "%m/%d/%y",
            "%Y/%m/%d",
            "%Y%m%d",
            "%Y年%m月%d日",
            "%d %b %Y",
            "%d-%b-%y",
            "%B %d, %Y",
            "%A, %d %B %Y",
            "%d%b%Y",
            "%Y-%m-%dT23:59:59-05:00",
            "%m/%d/%Y 12:00:00 AM",
        ]
    ),
)
def test_five_weeks_of_dates_are_read_back_in_any_spelling(first, pattern):
    dates = [first + dt.timedelta(n) for n in range(35)]
    lines = {date.strftime(pattern): n for n, date in enumerate(dates)}
    periods = read_dates(lines, "date", FileOptions(), Source("cases.csv", pytest.fail))
    assert [period.end for period in periods.values()] == dates


@pytest.mark.parametrize("text", ["1. März 2021", "1er mars 2021", "1 de marzo de 2021", "X3.1.21"])
def test_other_languages(read, text):
    assert read.periods(with_dates([text, "3/14/21"]))[0] == ("2021-03-01", 1)


def test_serial_numbers_are_read_with_a_warning(read):
    assert read(with_dates([44228, 44229]))[0].date == day(0)
    assert "spreadsheet" in read.warnings[0]


@pytest.mark.parametrize(
    ("dates", "cause"),
    [
        (["2022-01-04", "2202-01-05"], "line 3: The date 2202-01-05 is in the future"),
        (["2022-01-04", "0001-01-01"], "line 3"),
        (["2021-02-28", "2021-02-30"], 'line 3: "2021-02-30": there is no such day'),
        (["2021-02-28", "yesterday"], 'line 3: "yesterday" is not a date'),
        (["2021-02-28", ""], "line 3: There is a count but no date"),
        (["13/02/2021", "02/14/2021"], "has the month first"),
        ([f"21-02-{n:02}" for n in range(1, 15)], "could begin or end with its year"),
        (["2021-11-02", "2021-12-02", "13/02/2021"], "swapped by a spreadsheet"),
        (["202105", "202106"], "could be a week or a month"),
    ],
)
def test_doubtful_dates_are_refused(read, dates, cause):
    assert cause in read.refusal(with_dates(dates))


def test_until_does_not_hide_a_mistyped_year(read):
    assert "future" in read.refusal(with_dates(["2021-01-04", "2202-01-05"]), until=day(0))


@pytest.mark.parametrize(
    ("name", "text", "options", "end"),
    [
        ("week", "2024-W01", {}, "2024-01-07"),
        ("week", "2024-W01", {"weeks": "mmwr"}, "2024-01-06"),
        ("MMWR week", "202401", {}, "2024-01-06"),
        ("epiweek", "202401", {}, "2024-01-06"),
        ("iso_week", "2024-01", {}, "2024-01-07"),
        ("Meldewoche", "KW 1/2024", {}, "2024-01-07"),
        ("week", "2014-53", {}, "2015-01-03"),
        ("week", "2015-53", {}, "2016-01-03"),
    ],
)
def test_a_numbered_week_ends_on_its_last_day(read, name, text, options, end):
    assert read.periods(with_dates([text], name), **options) == [(end, 7)]


def test_year_and_week_columns_need_to_say_which_weeks(read):
    table = "YEAR,WEEK,cases\n2023,52,4\n2024,1,5\n"
    assert "--weeks" in read.refusal(table)
    assert read.periods(table, weeks="mmwr") == [("2023-12-30", 7), ("2024-01-06", 7)]


def test_dates_in_three_columns(read):
    assert read.periods("day,month,year,cases\n1,2,2021,4\n") == [("2021-02-01", 1)]


@pytest.mark.parametrize("text", ["2024-02", "Feb 2024", "02/2024", "2024M02"])
def test_a_named_month_is_its_whole_length(read, text):
    assert read.periods(with_dates([text])) == [("2024-02-29", 29)]


@pytest.mark.parametrize("pattern", ["DD/MM/YYYY", "%d/%m", "%m/%d/%Y", "%Y %m %m %Q"])
def test_a_format_that_does_not_fit_is_refused(read, pattern):
    assert "--date-format" in read.refusal(with_dates(["13/02/2021"]), date_format=pattern)


@pytest.mark.parametrize(
    ("text", "end", "days"),
    [
        ("2024-02-05/2024-02-11", "2024-02-11", 7),
        ("2024-02-05 to 2024-02-18", "2024-02-18", 14),
        ("2024-02-05--2024-02-11", "2024-02-11", 7),
        ("2024-02-05T00:00:00Z/2024-02-11T23:59:59Z", "2024-02-11", 7),
        ("12/02/2024 - 18/02/2024", "2024-02-18", 7),
        ("12.02.–18.02.2024", "2024-02-18", 7),
        ("5-11 Feb 2024", "2024-02-11", 7),
        ("Dec 30 - Jan 5, 2025", "2025-01-05", 7),
        ("2024SunW6", "2024-02-10", 7),
        ("2025SunW53", "2026-01-03", 7),
        ("2024WedW52", "2024-12-31", 7),
        ("2024SatW1", "2024-01-05", 7),
        ("2024W6", "2024-02-11", 7),
        ("2024BiW2", "2024-01-28", 14),
        ("2024Q1", "2024-03-31", 91),
        ("2023-Q4", "2023-12-31", 92),
        ("Q2 2023", "2023-06-30", 91),
        ("T3/2023", "2023-09-30", 92),
        ("1. Quartal 2023", "2023-03-31", 90),
        ("2023H2", "2023-12-31", 184),
    ],
)
def test_a_period_that_is_spelt_out_needs_no_flag(read, text, end, days):
    assert read.periods(with_dates([text], "period")) == [(end, days)]
    assert read.warnings == []


@pytest.mark.parametrize("text", ["2024Q5", "2024Q0", "2024SunW53", "2024-02-11/2024-02-05"])
def test_a_period_that_cannot_be_is_refused(read, text):
    assert f'line 2: "{text}"' in read.refusal(with_dates([text]))


@given(st.dates(dt.date(1950, 1, 1), dt.date(2024, 1, 1)))
def test_iso_weeks_agree_with_the_standard_library(date):
    year, week, _ = date.isocalendar()
    lines = {f"{year}-W{week:02}": 1}
    [period] = read_dates(lines, "week", FileOptions(), Source("cases.csv", pytest.fail)).values()
    assert period.end == dt.date.fromisocalendar(year, week, 7)


def test_year_and_quarter_columns(read):
    table = "Year,Quarter,cases\n2023,Q4,4\n2024,1,5\n"
    assert read.periods(table) == [("2023-12-31", 92), ("2024-03-31", 91)]


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("label", ["{0}/{1}", "{0}-{2}", "Season {0}–{2}"])
@pytest.mark.parametrize(
    ("season_start", "first", "length"),
    [
        (40, 49, 8),
        (40, 40, 33),
        (40, 40, 52),
        (27, 27, 52),
        (35, 50, 100),
        (40, 54, 8),
        (40, 41, 5),
    ],
)
def test_a_week_of_a_season_gets_its_year(read, season_start, first, length, label, newest_first):
    ends = [dt.date(2022, 1, 2) + dt.timedelta(weeks=first + n) for n in range(length)]
    ends = ends[::-1] if newest_first else ends
    table = "season,week,cases\n"
    for year, week, _ in (end.isocalendar() for end in ends):
        year -= week < season_start
        table += f"{label.format(year, year + 1, year - 1999)},{week},50\n"
    assert [observation.date for observation in read(table, weeks="iso")] == ends


def test_a_whole_season_in_order_of_number_does_not_show_where_it_begins(read):
    table = "season,week,cases\n" + "".join(f"2022/23,{week},50\n" for week in range(1, 53))
    assert "column named year" in read.refusal(table, weeks="iso")
