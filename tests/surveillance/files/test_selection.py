import json

import pytest

from osmc.schemas.observation import Observation
from tests.surveillance.files.samples import day

TABLE = """location,date,as_of,value,population
06,2021-02-01,2021-02-02,5,40
US,2021-02-01,2021-02-02,90,300
US,2021-02-01,2021-02-09,95,300
36,2021-02-05,2021-02-05,7,20
"""


def test_until_keeps_what_was_known_by_then(read):
    assert read.values(TABLE, until=day(1)) == [5, 90]
    assert read.values(TABLE, until=day(4)) == [5, 90, 7]
    assert "Nothing was known" in read.refusal(TABLE, until=day(0))


def test_the_parent_is_copied_with_its_own_population_and_stays_a_stream(read):
    observations = read(TABLE, parent="US")
    assert [(r.stream, r.value) for r in observations if r.signal == "cases"] == [
        (r.stream, r.value) for r in read(TABLE)
    ]
    assert [r for r in observations if r.signal == "parent"] == [
        Observation(stream, day(0), value, "parent", as_of=as_of, population=300)
        for value, as_of in [(90, day(1)), (95, day(8))]
        for stream in ["06", "36"]
    ]


def test_one_stream_can_be_kept_with_its_parent_signal(read):
    observations = read(TABLE, streams=("06",), parent="US")
    assert [(r.stream, r.value) for r in observations] == [("06", 5), ("06", 90), ("06", 95)]


def test_a_fault_in_an_unwanted_stream_does_not_matter(read):
    assert read.values(TABLE.replace(",7,", ",seven,"), streams=("06",)) == [5]


@pytest.mark.parametrize("options", [{"parent": "usa"}, {"streams": ("usa",)}])
def test_an_unknown_stream_is_refused(read, options):
    assert 'Did you mean "US"?' in read.refusal(TABLE, **options)


def test_the_same_flags_apply_to_events(read):
    events = "\n".join(json.dumps({"stream": s, "date": "2021-02-01", "value": 1}) for s in "ab")
    observations = read(
        events, "a.jsonl", streams=("b",), kinds=("occupancy",), days=7, population=9
    )
    assert observations == [Observation("b", day(0), 1, days=7, kind="occupancy", population=9)]
