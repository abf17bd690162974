"""The whole reader: on public surveillance files, and on files damaged at random."""

import csv
import datetime as dt

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from osmc.schemas.errors import InputError
from osmc.surveillance.files import FileOptions, read_observations
from tests.surveillance.files.samples import with_values

IRELAND = "ireland/COVID-19_HPSC_Detailed_Statistics_Profile.csv"
ITALY = "covid/dpc-covid19-ita-andamento-nazionale.csv"
JHU = "covid/time_series_covid19_confirmed_global_excerpt.csv"


def read_quietly(path, **options):
    return read_observations(path, FileOptions(**options), pytest.fail)


def plain_rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("name", "date", "column", "kind", "signal"),
    [
        (IRELAND, "Date", "ConfirmedCovidCases", None, "cases"),
        (IRELAND, "Date", "TotalCovidDeaths", "cumulative", "deaths"),
        (IRELAND, "Date", "HospitalisedCovidCases", "cumulative", "admissions"),
        (ITALY, "data", "nuovi_positivi", None, "cases"),
        (ITALY, "data", "ingressi_terapia_intensiva", None, "admissions"),
        (ITALY, "data", "deceduti", "cumulative", "deaths"),
        (ITALY, "data", "terapia_intensiva", "occupancy", "occupancy"),
        ("covid/Nowcast_R_aktuell.csv", "Datum", "PS_COVID_Faelle", None, "cases"),
        ("classics/ebola_kikwit_1995.csv", "date", "onset", None, "cases"),
        ("classics/influenza_england_1978_school.csv", "date", "in_bed", "occupancy", "occupancy"),
    ],
)
def test_daily_files_need_only_a_column_and_a_kind(shared_data, name, date, column, kind, signal):
    path = shared_data / name
    observations = read_quietly(path, value_columns=(column,), kinds=(kind,) if kind else ())
    assert [(str(r.date), r.value) for r in observations] == [
        (row[date][:10].replace("/", "-"), int(row[column]) if row[column] else None)
        for row in plain_rows(path)
    ]
    assert {(r.stream, r.signal, r.days) for r in observations} == {(path.stem, signal, 1)}


@pytest.mark.parametrize(
    "name", ["admissions_vintages", "admissions_final", "target-hospital-admissions_2024-01-10"]
)
def test_weekly_admissions_need_no_flag_to_name_their_columns(shared_data, name):
    path, locations = (shared_data / "flusight" / f"{stem}.csv" for stem in (name, "locations"))
    people = {row["location"]: int(row["population"]) for row in plain_rows(locations)}
    observations = read_quietly(path, populations=locations, dated="end")
    assert [(r.stream, str(r.date), str(r.known_on), r.value) for r in observations] == [
        (
            row["location"],
            row["date"],
            row.get("as_of", row["date"]),
            int(row["value"]) if row["value"] else None,
        )
        for row in plain_rows(path)
    ]
    assert all(r.days == 7 and r.population == people[r.stream] for r in observations)


def test_the_wide_global_file_needs_only_its_kind(shared_data):
    expected = [
        (
            ", ".join(filter(None, [row["Province/State"], row["Country/Region"]])),
            dt.datetime.strptime(date, "%m/%d/%y").date(),
            int(row[date]),
        )
        for row in plain_rows(shared_data / JHU)
        for date in list(row)[4:]
    ]
    observations = read_quietly(shared_data / JHU, kinds=("cumulative",))
    assert [(r.stream, r.date, r.value) for r in observations] == expected


@pytest.mark.parametrize(
    ("name", "columns"), [(JHU, ()), (ITALY, ("deceduti",)), (IRELAND, ("TotalCovidDeaths",))]
)
def test_real_running_totals_are_refused_without_a_kind(shared_data, name, columns):
    with pytest.raises(InputError, match="--kind cumulative"):
        read_quietly(shared_data / name, value_columns=columns)


def test_progress_runs_to_the_end(read):
    steps = []
    path = read.save(with_values([1, 0, 1]), "cases.csv")
    read_observations(path, FileOptions(), pytest.fail, lambda *step: steps.append(step))
    assert steps[-1] == (3, 3)


SOUND = [
    "location,date,as_of,value,population\n01,2021-02-06,2021-02-09,5,90\n01,2021-02-13,,<5,90\n",
    "region,lat,1/12/21,1/13/21,1/14/21\nNorth,1.5,4,5,6\nSouth,2.5,7,,9\n",
    "mmwr_year;week;days;cases\n2020;53;7;1.200\n2021;1;7;987\n",
    "week_start,value\n2021-01-01,1\n2021-02-01,2\n2021-03-01,3\n",
    '{"stream": "a", "date": "2021-02-01", "value": 1}\n',
    "date,d0,d1,d2\n2021-01-31,5,3,1\n2021-02-28,4,2,\n2021-03-31,4,,\n",
    "season,iso_week,cases\n2020/21,52,4\n2020/21,1,5\n",
    "date,value\n2021-02-01/2021-02-07,4\n2021Q2,5\n",
]
DAMAGE = [*',;"\n\t-./0 9[{<é²\x00', "", "Total", "9999", "0001", "W5", "1e999", "date", "44228"]


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(SOUND),
    st.lists(
        st.tuples(st.integers(0, 99), st.integers(0, 12), st.sampled_from(DAMAGE)), max_size=4
    ),
    st.sampled_from([{}, {}, {"line_list": True}, {"increments": True}, {"absent": "zero"}]),
)
def test_a_damaged_file_is_read_or_refused_by_name_and_never_crashes(read, text, edits, options):
    for start, length, inserted in edits:
        text = text[:start] + inserted + text[start + length :]
    try:
        outcome = bool(read(text, **options))
    except InputError as error:
        outcome = "cases.csv" in str(error)
    assert outcome
