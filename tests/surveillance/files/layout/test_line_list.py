import datetime as dt
from collections import Counter

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from osmc.schemas.errors import InputError
from osmc.surveillance.files import FileOptions
from tests.surveillance.files.samples import day, table, vintages
from tests.surveillance.files.test_formats import workbook

REPORTED = {"line_list": True, "date_column": "onset", "as_of_column": "report"}
CASES = [(101, day(0), "f", 80), (102, day(0), "f", 80), (103, day(3), "m", 7)]
CLEAN = table("id,onset,sex,age", CASES)
SAVED = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "a title and a note": f"Cases\nExported,2021-03-01\n\n{CLEAN}\nSource: ward 7\n",
    "a row of totals": f"{CLEAN}Total,3,,\n",
    "milliseconds": table("id,onset", [(1, 1612137600000), (2, 1612137600000), (3, 1612396800000)]),
    "newest first": table("id,onset,sex,age", CASES[::-1]),
    "times of day": table("id,onset", [(n, f"{d} {n - 100}:30") for n, d, _, _ in CASES]),
    "only dates": table("onset", [[d] for _, d, _, _ in CASES]),
    "only dates, in words": table("Onset date", [[f"{d:%b %d, %Y}"] for _, d, _, _ in CASES]),
    "a date of birth": table("dob,onset,days", [("1950-01-01", d, a) for _, d, _, a in CASES]),
    "excel": workbook(Sum=[["f", 2], ["m", 1]], List=[["id", "onset", "sex", "age"], *CASES]),
    "json": "".join(f'{{"onset": "{d}", "age": {age}}}\n' for _, d, _, age in CASES),
}


@pytest.mark.parametrize("form", SAVED)
def test_cases_are_counted_by_day_however_they_were_saved(read, form):
    assert vintages(read(SAVED[form], line_list=True)) == [
        (0, None, 2),
        (1, None, 0),
        (2, None, 0),
        (3, None, 1),
    ]
    assert read.warnings == []


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.tuples(st.sampled_from("AB"), st.integers(0, 6), st.integers(0, 5)), min_size=1),
    st.integers(0, 11),
)
def test_each_day_knows_just_the_cases_that_were_reported_by_then(read, cases, today):
    rows = [(place, day(onset), day(onset + delay)) for place, onset, delay in cases]
    first, newest = min(row[1] for row in rows), max(row[2] for row in rows)
    until = min(first + dt.timedelta(today), newest)
    observations = read(table("district,onset,report", rows), until=until, days=1, **REPORTED)

    known = Counter((place, onset) for place, onset, report in rows if report <= until)
    dates = [first + dt.timedelta(n) for n in range((until - first).days + 1)]
    expected = {(row[0], date): known[row[0], date] for row in rows for date in dates}
    assert {(r.stream, r.date): r.value for r in observations} == expected
    assert len(observations) <= len(expected) + len(set(rows))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("date,sex,cases", lambda n: (day(n // 3), "fm"[n % 2], 1)),
        ("date,n", lambda n: (day(max(n, 1)), 1)),
        ("date,age", lambda n: (day(n), 20 + n * 7 % 50)),
        ("date,Alter (Jahre)", lambda n: (day(n), 20 + n * 7 % 50)),
        ("date,patient_id", lambda n: (day(n), 5000 + n * 37 % 100)),
        ("date,Case number", lambda n: (day(n), 5000 + n)),
        ("date,zip", lambda n: (day(n), 10001 + n % 3)),
        ("date,sex,temperature", lambda n: (day(n), "fm"[n % 2], 37 + n % 3)),
        ("date,temperature", lambda n: (day(n // 3), 37 + n % 3)),
        ("onset,report,age", lambda n: (day(n), day(n + 2), 20 + n)),
        ("date,sex,cases", lambda n: (day(max(n, 1)), "fm"[n % 2], 3)),
        ("date,outcome", lambda n: (day(n // 2), "well")),
        ("date", lambda n: (day(n // 2),)),
    ],
)
def test_a_list_of_cases_is_never_read_as_a_table_of_counts(read, header, row):
    assert "--line-list" in read.refusal(table(header, map(row, range(20))))


@pytest.mark.parametrize("name", ["patients", "age_65_plus", "no_of_cases", "case_number"])
def test_a_count_may_have_a_name_that_speaks_of_people(read, name):
    values = [4, 9, 1, 1, 0, 7]
    rows = [(day(n), "f", value) for n, value in enumerate(values)]
    assert read.values(table(f"date,sex,{name}", rows)) == values


def test_a_row_may_stand_for_several_cases_or_take_one_back(read):
    rows = [(day(0), 3, 0), (day(0), 3, 0), (day(0), -1, ""), (day(1), 1, 1)]
    content = table("date,cases,deaths", rows)
    observations = read(content, line_list=True, value_columns=("cases", "deaths"))
    assert [(r.signal, r.value) for r in observations] == [
        *(("cases", 5), ("cases", 1), ("deaths", 0), ("deaths", 1))
    ]
    assert read.values(content, line_list=True) == [3, 1]
    assert "pass --value-column" in read.warnings[0]


def test_every_stream_has_every_signal_and_none_is_lost(read):
    content = table("date,district,event", [(day(0), "B", "deaths"), (day(0), "", "cases")])
    observations = read(content, line_list=True, signal_column="event")
    assert {(r.stream, r.signal): r.value for r in observations} == {
        ("B", "deaths"): 1,
        ("B", "cases"): 0,
        ("(blank)", "deaths"): 0,
        ("(blank)", "cases"): 1,
    }
    [together] = read(content, line_list=True, stream_name="All")
    assert (together.stream, together.value) == ("All", 2)


def test_an_address_does_not_become_a_stream(read):
    rows = [(f"{n} High Street", "Bo", day(0)) for n in range(9)]
    [observation] = read(table("location,district,date", rows), line_list=True)
    assert (observation.stream, observation.value) == ("Bo", 9)
    assert '"location"' in read.warnings[0]


def test_rows_without_a_date_are_counted_aloud(read):
    rows = [(day(0), "x", "y"), ("", "hospital", "confirmed"), ("NA", "x", "y"), (day(0), "x", "y")]
    content = table("onset,source,status", [*rows, ("unknown", "x", "y")])
    assert read.values(content, line_list=True) == [2]
    assert "line 3: Rows without a date are left out: 3 in all" in read.warnings[0]


def test_odd_days_of_report_neither_lose_a_case_nor_move_the_present(read):
    rows = [(day(0), day(1))] * 3 + [(day(0), "NA"), (day(1), day(-20)), (day(90), day(0))]
    observations = read(table("onset,report", rows), **REPORTED)
    assert vintages(observations) == [(0, 0, 1), (0, 1, 4), (1, 1, 1)]
    assert len(read.warnings) == 3
    assert "swapped" in read.refusal(table("report,onset", rows), **REPORTED)


def test_unused_days_of_report_and_a_list_that_was_cut_are_pointed_out(read):
    content = table("onset,report", [(day(0), day(n)) for n in range(9)])
    read(content, line_list=True, date_column="onset")
    assert '--as-of-column "report"' in read.warnings[0]
    read(content, **REPORTED)
    assert "--until 2021-02-01" in read.warnings[0]


def test_cases_dated_by_week_are_counted_by_whole_weeks(read):
    rows = [
        ("2021-W05", day(2)),
        ("2021-W05", day(8)),
        ("2021-W07", day(20)),
        ("2021-W08", day(22)),
    ]
    observations = read(table("onset,report", rows), **REPORTED)
    assert vintages(observations) == [(6, 6, 1), (6, 8, 2), (13, 13, 0), (20, 20, 1)]
    assert {r.days for r in observations} == {7}


def test_two_cases_a_week_apart_are_not_weekly_counts(read):
    rows = [(1, day(0)), (2, day(7))]
    assert read.values(table("id,date", rows), line_list=True) == [1, 0, 0, 0, 0, 0, 0, 1]
    assert read.values(table("id,week_start", rows), line_list=True) == [1, 1]


def test_options_that_do_not_fit_a_list_of_cases_are_refused(read):
    assert "overlap" in read.refusal(CLEAN, line_list=True, days=7)
    with pytest.raises(InputError, match="--kind cumulative"):
        FileOptions(line_list=True, kinds=("cumulative",))


@pytest.mark.parametrize(
    "options", [{}, {"line_list": True}, {"line_list": True, "value_columns": ("name",)}]
)
@pytest.mark.parametrize(
    "content",
    [
        "name,date\nAnn Secret 7,\nBo,2021-02-01\n",
        "name,date\nSecret, Ann,2021-02-01\n",
        "name,date\nBo,2021-02-01\nAnn,1 Secret Road\n",
        "name,date\nZoë Secret,2021-02-01\n".encode("cp1252"),
        "Ann Secret,2021-02-01\nBo Secret,2021-02-02\n",
        '{"name": "Ann Secret", "date": "2021-02-01"}\n{"name": "Bo Secret", "da',
        table("name,location,date", [("Secret", f"{n} Secret Road", day(0)) for n in range(20)]),
    ],
    ids=range(7),
)
def test_no_cell_about_a_person_leaves_the_reader(read, content, options):
    try:
        said = repr(read(content, **options))
    except InputError as error:
        said = str(error)
    assert "Secret" not in said + str(read.warnings)
