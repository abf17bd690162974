import datetime as dt
from itertools import accumulate, pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from osmc.surveillance.files.values.date_spacing import find_periods
from tests.surveillance.files.samples import day, with_dates


def dates_from(steps):
    return [day(offset) for offset in accumulate(steps, initial=0)]


@pytest.mark.parametrize(
    ("steps", "lengths"),
    [
        ([2], [1, 1]),
        ([2, 1, 1], [1, 1, 1, 1]),
        ([1, 7, 1], [1, 1, 1, 1]),
        ([1, 7, 7, 1], [1, 1, 1, 1, 1]),
        ([1, 1, 1, 1, 3, 1], [1] * 7),
        ([7], [7, 7]),
        ([14, 7, 21], [7, 7, 7, 7]),
        ([14, 14, 14], [14] * 4),
        ([7, 7, 8, 6, 7], [7, 7, 7, 8, 6, 7]),
        ([7, 7, 3, 4, 7, 7], [7, 7, 7, 3, 4, 7, 7]),
        ([1, 1, 7, 7], [1, 1, 1, 7, 7]),
        ([1, 1, 4, 7, 7, 14, 7], [1, 1, 1, 4, 7, 7, 7, 7]),
        ([7, 7, 1, 1], [7, 7, 7, 1, 1]),
        ([1, 7, 7, 7, 1], [1, 1, 7, 7, 7, 1]),
    ],
)
def test_a_step_is_a_period_only_where_the_series_keeps_it_up(steps, lengths):
    assert [period.days for period in find_periods(dates_from(steps))] == lengths


@given(
    st.lists(st.sampled_from([1, 1, 2, 3, 5, 6, 7, 7, 8, 14, 28, 31]), min_size=1), st.booleans()
)
def test_periods_never_overlap(steps, starts):
    periods = find_periods(dates_from(steps), starts=starts)
    assert all(1 <= b.days <= (b.end - a.end).days for a, b in pairwise(periods))


def test_each_stream_has_its_own_period_and_a_lone_date_takes_the_commonest(read):
    rows = [("a", day(n)) for n in (0, 1)] + [("b", day(n)) for n in (14, 7, 0)] + [("c", day(0))]
    observations = read("stream,date,value\n" + "".join(f"{s},{d},1\n" for s, d in rows))
    assert {(r.stream, r.days) for r in observations} == {("a", 1), ("b", 7), ("c", 7)}


def test_months_are_found_from_either_end(read):
    months = [("2021-01-31", 31), ("2021-02-28", 28), ("2021-04-30", 30)]
    assert read.periods(with_dates(end for end, _ in months)) == months
    assert read.warnings == []
    assert read.periods(with_dates(["2021-01-01", "2021-02-01", "2021-04-01"])) == months
    assert "first of the month" in read.warnings[0]


def test_a_total_on_the_first_of_the_month_stays_on_its_date(read):
    table = with_dates(["2021-02-01", "2021-03-01"])
    assert read.periods(table, kinds=("cumulative",)) == [("2021-02-01", 31), ("2021-03-01", 28)]


@pytest.mark.parametrize("days_left", [3, 20])
def test_a_month_that_is_still_running_is_left_out(read, days_left):
    soon = dt.date.today() + dt.timedelta(days_left)
    table = f"date,days,value\n2021-01-31,31,5\n{soon},31,2\n"
    assert read.periods(table) == [("2021-01-31", 31)]
    assert "has not ended" in read.warnings[0]


STARTS = (
    "week_start,onset_week_start,ISO_WEEKSTARTDATE,Week commencing,week_of,w/c,Wochenbeginn,"
    "Datum von,début_semaine,inicio_semana,data_inizio,begindatum,date_from,начало недели,週開始日"
)
ENDS = "week_ending,WEEKENDINGDATE,end_date,Wochenende,fin_semana,date_fin,einddatum"


@pytest.mark.parametrize(
    ("name", "dated", "last"),
    [
        *((name, None, 6) for name in STARTS.split(",")),
        *((name, None, 0) for name in ENDS.split(",")),
        ("date", "start", 6),
        ("date", "end", 0),
        ("week_start", "end", 0),
    ],
)
def test_a_flag_or_else_a_name_says_which_day_of_its_week_a_date_is(read, name, dated, last):
    table = with_dates([day(0), day(7)], name)
    assert read.periods(table, dated=dated) == [(str(day(last)), 7), (str(day(last + 7)), 7)]
    assert read.warnings == []


@pytest.mark.parametrize("name", ["date", "week", "date_index", "fecha_inicio_sintomas"])
def test_otherwise_a_weekly_table_says_once_how_its_dates_were_taken(read, name):
    rows = "".join(f"{stream},{day(n)},50\n" for stream in "ab" for n in (0, 7))
    assert read.periods(f"stream,{name},value\n{rows}")[0] == ("2021-02-01", 7)
    [said] = read.warnings
    assert "Monday 2021-02-01 counts from 2021-01-26. Pass --dated start" in said


def test_the_flag_settles_months_and_leaves_days_alone(read):
    months = with_dates(["2021-02-01", "2021-03-01"])
    assert read.periods(months, dated="start") == [("2021-02-28", 28), ("2021-03-31", 31)]
    assert read.periods(months, dated="end") == [("2021-02-01", 31), ("2021-03-01", 28)]
    days = with_dates([day(0), day(1)])
    assert read(days, dated="start") == read(days)


@pytest.mark.parametrize(
    ("steps", "options", "warning"),
    [
        ([1, 1, 1, 1, 3] * 3, {}, "missing, not as zero"),
        ([2, 2, 2], {}, "2 days each"),
        ([1, 1, 7, 7], {}, "change from daily"),
        ([1, 1], {"days": 7, "dated": "end"}, "overlap"),
    ],
)
def test_a_doubtful_period_is_said_aloud(read, steps, options, warning):
    read(with_dates(dates_from(steps)), **options)
    [said] = read.warnings
    assert warning in said
    assert "--days" in said


def test_a_days_column_that_counts_up_is_not_taken_for_lengths(read):
    table = "date,days,value\n" + "".join(f"{day(n)},{n + 1},5\n" for n in range(5))
    assert "--days" in read.refusal(table)
    assert {observation.days for observation in read(table, days=1)} == {1}


def test_ranges_that_share_their_ends_are_refused_until_flags_part_them(read):
    table = with_dates(f"{day(n)}/{day(n + 7)}" for n in (0, 7, 14))
    assert "--dated start" in read.refusal(table)
    assert read.periods(table, days=7, dated="start")[0] == (str(day(6)), 7)
