import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from osmc.schemas import limits
from osmc.schemas.errors import InputError
from osmc.schemas.observation import Observation
from osmc.surveillance.journal import KINDS, Journal, observation_key
from tests.surveillance.streams import day, series

DAYS = st.integers(0, 3).map(day)
OBSERVATIONS = st.builds(
    Observation,
    st.just("a"),
    DAYS,
    st.sampled_from([None, 0, 7, 7.0, 0.1, limits.COUNT]),
    signal=st.sampled_from(["deaths", "cases"]),
    days=st.sampled_from([1, limits.PERIOD_DAYS]),
    kind=st.sampled_from(KINDS),
    as_of=st.none() | DAYS,
    below=st.sampled_from([None, limits.SUPPRESSED_BELOW]),
    population=st.sampled_from([None, limits.POPULATION]),
)
CHANGES = st.lists(OBSERVATIONS | st.tuples(st.just("cases"), DAYS, st.none() | DAYS))
CARRIERS = [
    lambda journal: journal,
    Journal.copy,
    lambda journal: Journal.from_bytes("a", journal.to_bytes()),
    lambda journal: pickle.loads(pickle.dumps(journal)),
]


@given(st.lists(st.tuples(CHANGES, st.sampled_from(CARRIERS)), max_size=5))
def test_a_journal_behaves_as_a_dictionary_however_it_is_carried(batches):
    journal, expected = Journal("a"), {}
    for batch, carry in batches:
        for observation in batch:
            if isinstance(observation, tuple):
                signal, date, as_of = observation
                gone = [k for k in expected if k[:2] == (signal, date) and as_of in (None, k[2])]
                assert journal.remove(*observation) == sorted(gone)
                expected = {key: each for key, each in expected.items() if key not in gone}
                continue
            held = expected.get(key := observation_key(observation))
            population = observation.population or (held and held.population)
            kept = replace(observation, population=population)
            assert journal.rival(observation) == (None if held == kept else held)
            assert journal.add(observation) == (held != kept)
            expected[key] = held if held == kept else kept
        journal = carry(journal)
        assert len(journal) == len(expected)
        assert journal.has_vintages == any(each.as_of for each in expected.values())
        # The text tells 7 from 7.0.
        assert repr(list(journal)) == repr([expected[key] for key in sorted(expected)])
        assert journal.dates() == {date for _, date, _ in expected}
        assert journal.signals == {signal for signal, _, _ in expected}
        assert not any(map(journal.add, expected.values()))
        assert not expected or journal.last_date == max(date for _, date, _ in expected)


def test_a_copy_and_its_original_go_their_own_ways():
    first, second, third = series([1, 2, 3])
    journal = Journal("a", [first])
    twin = journal.copy()
    journal.add(second)
    twin.add(changed := replace(first, value=9))
    twin.add(deaths := replace(third, signal="deaths"))
    assert (list(journal), list(twin)) == ([first, second], [changed, deaths])


def test_the_limits_hold_after_a_round_trip_and_a_refusal_changes_nothing():
    held = [series([1], signal=f"s{n}")[0] for n in range(limits.SIGNALS_PER_STREAM)]
    journal = Journal.from_bytes("a", Journal("a", held).to_bytes())
    before = journal.to_bytes()
    with pytest.raises(InputError, match=f"already has {limits.SIGNALS_PER_STREAM} signals"):
        journal.add(series([1], start=5)[0])
    with pytest.raises(InputError, match="Check the year"):
        journal.add(replace(held[0], date=day(-limits.SPAN_DAYS - 1)))
    assert journal.to_bytes() == before


def test_a_removed_signal_or_date_frees_its_share_of_the_limits():
    held = [series([1], signal=f"s{n}")[0] for n in range(limits.SIGNALS_PER_STREAM)]
    journal = Journal("a", [*held, early := replace(held[0], date=day(-limits.SPAN_DAYS))])
    journal.remove("s1", day(0), None)
    journal.remove(early.signal, early.date, None)
    assert journal.add(series([1], start=5)[0])
