import datetime as dt
import json

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from osmc.schemas import limits
from osmc.schemas.errors import InputError
from osmc.schemas.observation import Deletion, Observation, decode_input, decode_observation

TODAY = dt.date(2024, 2, 1)
EVENT = {"stream": "06", "date": "2024-01-06", "value": 1810}


def decode(**changes):
    return decode_observation(json.dumps(EVENT | changes).encode(), TODAY)


def test_the_smallest_event_is_a_day_of_new_cases_known_on_its_date():
    observation = decode()
    assert observation == Observation("06", dt.date(2024, 1, 6), 1810, "cases", 1, "incident")
    assert observation.known_on == observation.date


def test_whole_numbers_may_be_written_with_a_point():
    observation = decode(days=7.0, value=12.0, population=1e6)
    assert [repr(n) for n in (observation.days, observation.value, observation.population)] == [
        "7",
        "12",
        "1000000",
    ]


def test_a_week_may_be_reported_while_it_runs():
    assert decode(date="2024-02-03", days=7, as_of="2024-01-31").known_on == dt.date(2024, 1, 31)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"stream": 6}, "stream"),
        ({"stream": " "}, "blank"),
        ({"stream": "a\x1b[2J"}, "control character"),
        ({"stream": "a" * (limits.STREAM_LENGTH + 1)}, "stream"),
        ({"date": "2202-01-05"}, "future"),
        ({"date": "0224-01-05"}, "before"),
        ({"date": "06/01/2024"}, "date"),
        ({"as_of": "2023-01-06"}, "swapped"),
        ({"value": -1}, "value"),
        ({"value": True}, "value"),
        ({"value": "12"}, "value"),
        ({"value": float("nan")}, "not JSON"),
        ({"value": limits.COUNT + 1}, "value"),
        ({"below": 5}, "must be null"),
        ({"days": 0}, "days"),
        ({"kind": "daily"}, "kind"),
        ({"populaton": 5}, 'Did you mean "population"'),
        ({"signal": "a" * limits.EVENT_BYTES}, "limit"),
    ],
)
def test_an_unsound_event_is_refused_with_the_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        decode(**changes)


@pytest.mark.parametrize("data", [b"", b"null", b"[]", b"\xff", b'{"stream": "06"}', b"[" * 9000])
def test_bytes_that_are_no_event_are_refused(data):
    with pytest.raises(InputError):
        decode_observation(data, TODAY)


@given(
    st.builds(
        Observation,
        stream=st.text(st.characters(categories=["L", "N", "P"]), min_size=1, max_size=20),
        date=st.dates(limits.EARLIEST_DATE, TODAY),
        value=st.none() | st.integers(0, limits.COUNT) | st.floats(0, limits.COUNT),
        days=st.integers(1, limits.PERIOD_DAYS),
    )
)
def test_an_event_survives_encoding(observation):
    assert decode_observation(msgspec.json.encode(observation), TODAY) == observation


def test_an_event_with_delete_is_a_deletion_unless_that_is_false():
    deletion = decode_input(json.dumps(EVENT | {"delete": True}).encode())
    assert deletion == Deletion(stream="06", date=dt.date(2024, 1, 6), delete=True)
    for no in (False, None):
        assert decode_input(json.dumps(EVENT | {"delete": no}).encode()) == decode()


@pytest.mark.parametrize(
    "fault", [{"delete": "no"}, {"asof": "2024-01-07"}, {"date": None}, {"stream": " "}]
)
def test_a_deletion_that_may_not_mean_what_it_says_is_refused(fault):
    with pytest.raises(InputError, match=next(iter(fault))):
        decode_input(json.dumps(EVENT | {"delete": True} | fault).encode())
