import datetime as dt

import numpy as np
import pytest

from osmc.schemas.errors import InputError
from osmc.surveillance.calibration.observed import read_observed
from osmc.surveillance.files import FileOptions

NUMBERED = "j,t,cases,deaths\n10,1,5,0\n10,2,NA,1\n10,4,7,2\n2,2,1,0\n2,4,3,\n"
NAN, DATE = np.nan, dt.date(2024, 1, 7)


def read(tmp_path, text, first_date=None, locations=(), warn=lambda _: None, **options):
    (tmp_path / "seen.csv").write_text(text, "utf-8")
    return read_observed(tmp_path / "seen.csv", FileOptions(**options), warn, first_date, locations)


def test_counts_are_laid_out_by_location_and_time_with_no_time_skipped(tmp_path):
    observed = read(tmp_path, NUMBERED)
    assert (observed.locations, observed.is_dated) == (["2", "10"], False)
    expected = {
        "cases": {"2": [NAN, 1, NAN, 3], "10": [5, NAN, NAN, 7]},
        "deaths": {"2": [NAN, 0, NAN, NAN], "10": [0, 1, NAN, 2]},
    }
    np.testing.assert_equal(observed.tables(), expected)


def test_a_row_of_totals_is_not_taken_for_a_location(tmp_path):
    assert read(tmp_path, NUMBERED + "Total,13,16,3\n").locations == ["2", "10"]


def test_flags_give_dates_names_and_populations(tmp_path):
    until = dt.date(2024, 1, 20)
    observed = read(tmp_path, NUMBERED, DATE, ["ETH", "KEN"], days=7, population=900, until=until)
    seen = [(r.stream, r.date.day, r.value) for r in observed.observations if r.signal == "deaths"]
    assert seen == [("KEN", 7, 0), ("KEN", 14, 1), ("ETH", 14, 0)]
    assert {(r.days, r.population) for r in observed.observations} == {(7, 900)}
    assert observed.is_dated


@pytest.mark.parametrize("header", ["j,t,cases", "location,date,value"])
def test_dates_serve_as_times_and_any_file_of_counts_will_do(tmp_path, header):
    observed = read(tmp_path, f"{header}\nKEN,2024-01-07,4\nKEN,2024-01-14,6\nETH,2024-01-14,1\n")
    assert (observed.locations, observed.is_dated) == (["KEN", "ETH"], True)
    np.testing.assert_equal(observed.tables(), {"cases": {"KEN": [4, 6], "ETH": [NAN, 1]}})


@pytest.mark.parametrize("header", ["j,t,cases", "location,date,value"])
@pytest.mark.parametrize(("other", "count"), [("ETH.", 1), ("ＥＴＨ", 1), ("eth", 1), ("KEN", 0)])
def test_a_second_spelling_of_a_location_gets_one_warning(tmp_path, header, other, count):
    rows, warnings = f"ETH,2024-01-07,4\nETH,2024-01-08,2\n{other},2024-01-09,3\n", []
    assert read(tmp_path, f"{header}\n{rows}", warn=warnings.append).locations == ["ETH", other]
    assert sum(f'"ETH", "{other}"' in text for text in warnings) == count


@pytest.mark.parametrize("header", ["j,t,cases", "location,date,value"])
def test_a_parent_is_shared_with_the_chosen_streams_and_is_not_one_of_them(tmp_path, header):
    rows = "".join(f"{j},2024-01-0{t},{t * len(j)}\n" for j in ("A", "B", "ALL") for t in (2, 1))
    observed = read(tmp_path, f"{header}\n{rows}", streams=("A",), parent="ALL")
    np.testing.assert_equal(observed.tables(), {"cases": {"A": [1, 2]}, "parent": {"A": [3, 6]}})


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("j,t,ill\n1,1,3\n1,2,4\n", {}, "no column cases or deaths"),
        (NUMBERED + "2,4.5,1,1\n", {}, 'line 7: t is "4.5"'),
        (NUMBERED + "2,5,many,1\n", {}, 'line 7: "many" is not a count'),
        (NUMBERED, {"locations": ["ETH"]}, "a different name for each"),
        (NUMBERED, {"until": DATE}, "--until needs dates"),
        ("j,t,cases\nA,2024-01-07,4\n", {"first_date": DATE}, "holds dates already"),
    ],
)
def test_unsound_data_are_refused(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, **options)
