"""What the first release stored still opens. If this fails, so would an upgrade."""

import hashlib
import json
from contextlib import closing

import pytest
from msgspec.structs import replace

from osmc.consumer.checkpoints.format import decode, encode
from osmc.consumer.compute.update import Request, compute
from osmc.consumer.state import encoding
from osmc.consumer.state.store import StateStore
from osmc.schemas.loading import load_settings
from osmc.surveillance.tracking.tracker import Tracker
from tests.consumer.formats import DAYS, FOLDER, OPTIONS, STREAM
from tests.consumer.harness.deployment import day, outbreaks

BLOB = FOLDER / "checkpoint-1.ckpt"


@pytest.fixture
def store():
    dumped = map(json.loads, (FOLDER / "state-1.jsonl").read_text().splitlines())
    with closing(StateStore(None)) as restored:
        restored.apply(encoding.decode(r["key"], r["value"], "the dump") for r in dumped)
        yield restored


def test_a_state_topic_of_format_1_opens(store):
    state, entries = store.stream(STREAM)
    assert store.cursor.offset == state.received == state.published == DAYS + 1
    assert store.cursor.records == store.count() == DAYS + 1
    assert [entry.observation.date for _, entry in entries] == [day(t) for t in range(DAYS)]
    assert (entries[-1][1].observation.value, state.latest.date) == (5000, day(DAYS - 1))
    assert [episode.rule for episode in state.alerts][-1:] == ["surprise"]
    assert state.checkpoint.sha256 == hashlib.sha256(BLOB.read_bytes()).hexdigest()


def test_a_stream_goes_on_from_a_checkpoint_of_format_1(store):
    state, entries = store.stream(STREAM)
    snapshots, tracker = (
        decode(BLOB.read_bytes()),
        Tracker(load_settings(None, OPTIONS)),
    )
    assert snapshots.step == state.checkpoint.step == DAYS
    (observation,) = outbreaks([STREAM], DAYS + 1, DAYS)
    entries.append((state.received + 1, replace(entries[0][1], observation=observation)))
    request, totals = Request(STREAM, replace(state, received=state.received + 1), entries), set()
    outcome, _ = compute(tracker, request, snapshots, lambda _, total: totals.add(total))
    assert (outcome.results.latest.date, outcome.results.revision > state.revision) == (
        observation.date,
        True,
    )
    assert tracker.fingerprint == state.fingerprint
    assert totals == {1}, "Only the new date should have been run."


def test_format_1_is_written_again_byte_for_byte():
    """So the release that wrote it can also read what this one writes, in a rolling upgrade."""
    blob = BLOB.read_bytes()
    assert encode(decode(blob)) == blob


def test_the_state_topics_records_are_written_again_byte_for_byte():
    for line in (FOLDER / "state-1.jsonl").read_text().splitlines():
        stored = tuple(text and text.encode() for text in json.loads(line).values())
        assert encoding.encode(*encoding.decode(*stored, "the dump")) == stored
