import pytest

from osmc.schemas.observation import Observation
from tests.surveillance.files.samples import day

HEADER = "region,date,cases\n"
BODY = "North,2021-02-01,4\nNorth,2021-02-02,6\nSouth,2021-02-01,1\nSouth,2021-02-02,\n"
WIDE = "region,2021-02-01,2021-02-02\nNorth,4,6\nSouth,1,\n"
EXPECTED = [
    Observation("North", day(0), 4),
    Observation("North", day(1), 6),
    Observation("South", day(0), 1),
    Observation("South", day(1), None),
]
DRESSED = {
    "title": "Cases by region, 2021\n\n" + HEADER + BODY,
    "export details": "Exported,2021-03-01\nRegion,All\nRows,4\n\n" + HEADER + BODY,
    "group names": "Where,When,\n" + HEADER + BODY,
    "units": HEADER + ",yyyy-mm-dd,people\n" + BODY,
    "capitals": HEADER.upper() + BODY,
    "blank rows": HEADER + BODY.replace("\n", "\n\n  \n"),
    "repeated header": HEADER + BODY.replace("6\n", "6\n" + HEADER),
    "totals": HEADER + BODY + "Total,,11\n",
    "footnotes": HEADER + BODY + "Source: the ministry, March, 2021\n* provisional\n",
    "short row": HEADER + BODY.removesuffix(",\n"),
    "wide": WIDE,
    "wide, titled": "Period,2021-02-01,2021-02-02\n\n" + WIDE,
    "wide, unnamed labels": WIDE.removeprefix("region"),
    "wide, totals": WIDE + "Total,5,6\nSource: the ministry, 2021\n",
    "wide, trailing separators": WIDE.replace("\n", ",\n"),
    "wide, extra columns": "region,lat,1 Feb 2021,2 Feb 2021,sum\nNorth,5.5,4,6,10\nSouth,3,1,,1\n",
}


@pytest.mark.parametrize("form", DRESSED)
def test_the_table_is_found_whatever_surrounds_it(read, form):
    assert read(DRESSED[form]) == EXPECTED


def test_a_row_of_totals_is_not_dropped_silently(read):
    read(DRESSED["totals"])
    assert "line 6: This row of totals is left out" in read.warnings[0]


def test_a_row_of_totals_can_be_the_parent(read):
    assert "Total" in read.streams(DRESSED["wide, totals"], parent="Total")


def test_the_date_format_finds_unusual_dates_across_the_header(read):
    assert read(WIDE.replace("2021", "n_2021"), date_format="n_%Y-%m-%d") == EXPECTED


def test_a_wide_table_takes_its_signal_from_the_flag(read):
    assert {observation.signal for observation in read(WIDE, value_columns=("deaths",))} == {
        "deaths"
    }


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (HEADER, "no rows below the header"),
        (BODY, "No row names the columns"),
        ("region,2021-02-01,2021-02-02,2021-02-O3\nNorth,1,2,3\n", '"2021-02-O3" is not a date'),
        ("date,2021-02-03,2021-02-04\n2021-02-01,1,2\n2021-02-02,1,3\n", "across and down"),
    ],
)
def test_a_table_of_no_known_shape_is_refused(read, content, cause):
    assert cause in read.refusal(content)
