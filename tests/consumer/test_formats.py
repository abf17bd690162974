"""What the first release stored still opens. If this fails, so would an upgrade."""

import hashlib
import json
from contextlib import closing

import pytest
from msgspec.structs import replace

from osmc.consumer.checkpoints.format import decode, encode
from osmc.consumer.compute.update import Request, compute
from osmc.consumer.state.store import Replica
from osmc.schemas.loading import load_settings
from osmc.surveillance.tracking.tracker import Tracker
from tests.consumer.formats import DAYS, FOLDER, OPTIONS, STREAM
from tests.consumer.harness.deployment import day, outbreaks

BLOB = FOLDER / "checkpoint-1.ckpt"


@pytest.fixture
def replica():
    dumped = map(json.loads, (FOLDER / "state-1.jsonl").read_text().splitlines())
    with closing(Replica(None)) as restored:
        restored.apply(records.decode(r["key"], r["value"], "the dump") for r in dumped)
        yield restored


def test_a_state_topic_of_format_1_opens(replica):
    head, entries = replica.stream(STREAM)
    assert replica.cursor.offset == head.received == head.published == DAYS + 1
    assert replica.cursor.records == replica.count() == DAYS + 1
    assert [entry.report.date for _, entry in entries] == [day(t) for t in range(DAYS)]
    assert (entries[-1][1].report.value, head.gist.date) == (5000, day(DAYS - 1))
    assert [episode.rule for episode in head.alerts][-1:] == ["surprise"]
    assert head.checkpoint.sha256 == hashlib.sha256(BLOB.read_bytes()).hexdigest()


def test_a_stream_goes_on_from_a_checkpoint_of_format_1(replica):
    head, entries = replica.stream(STREAM)
    particles, tracker = (
        decode(BLOB.read_bytes()),
        Tracker(load_settings(None, OPTIONS)),
    )
    assert particles.step == head.checkpoint.step == DAYS
    (report,) = outbreaks([STREAM], DAYS + 1, DAYS)
    entries.append((head.received + 1, replace(entries[0][1], report=report)))
    request, totals = Request(STREAM, replace(head, received=head.received + 1), entries), set()
    outcome, _ = compute(tracker, request, particles, lambda _, total: totals.add(total))
    assert (outcome.gist.date, outcome.revision > head.revision) == (report.date, True)
    assert tracker.fingerprint == head.fingerprint
    assert totals == {1}, "Only the new date should have been run."


def test_format_1_is_written_again_byte_for_byte():
    """So the release that wrote it can also read what this one writes, in a rolling upgrade."""
    blob = BLOB.read_bytes()
    assert encode(decode(blob)) == blob
