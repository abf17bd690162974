"""Which updates share a batch, in what order batches go, and that none can be forgotten."""

import threading
from types import SimpleNamespace

import pytest

from osmc.consumer.compute import dispatcher as module
from osmc.consumer.compute.dask_link import DaskLink
from osmc.consumer.compute.dispatcher import Dispatcher
from osmc.consumer.state.records import Fingerprints
from osmc.consumer.state.stream_state import Priority, StreamState
from osmc.inference.processes import ChildProcesses, FailedCall, StartError
from osmc.schemas.loading import load_settings
from osmc.surveillance.journal import TimelineDigest
from tools.local import wait_for


class ScriptedJob:
    def __init__(self, stream, priority=Priority.LIVE):
        self.stream, self.priority, self.answers = stream, priority, []
        self.alone = self.refused_by_dask = False

    def request(self, scheduler):
        return self.stream

    def finish(self, answer):
        self.answers.append(answer)
        return True


@pytest.fixture
def dispatch(monkeypatch):
    """Runs jobs that are all waiting from the start, one batch at a time, and gives the batches."""
    monkeypatch.setattr(module, "SLOW_SECONDS", 600)
    monkeypatch.setattr(module, "BATCH_SECONDS", 600)
    monkeypatch.setattr(module, "BATCH_UPDATES", 4)
    settings = load_settings(None, {"dask.address": "off", "service.threads": 1})

    def run(jobs, answer=list):
        batches = []
        monkeypatch.setattr(
            ChildProcesses,
            "run",
            lambda _, batch: batches.append(batch.items) or answer(batch.items),
        )
        engine = SimpleNamespace(fingerprints=Fingerprints())
        dispatcher = Dispatcher(settings, engine, DaskLink(settings.dask))
        dispatcher.submit(jobs)
        dispatcher.start()
        wait_for(lambda: all(job.answers for job in jobs), "every job to end")
        dispatcher.close()
        assert all(len(job.answers) == 1 for job in jobs)
        return batches

    return run


def test_an_established_stream_overtakes_a_flood(dispatch):
    flood = [ScriptedJob(f"new {number}", Priority.NEW) for number in range(200)]
    batches = dispatch([*flood, ScriptedJob("established")])
    assert batches[0] == ["established"]
    assert max(map(len, batches)) == 4


def test_lower_priorities_are_not_starved(dispatch):
    live = [ScriptedJob(f"live {number}") for number in range(200)]
    batches = dispatch(
        [ScriptedJob("new", Priority.NEW), ScriptedJob("replay", Priority.BACKGROUND), *live]
    )
    assert 0 < batches.index(["new"]) < batches.index(["replay"]) < len(module.TURNS)


def test_a_slow_update_runs_again_alone_and_the_rest_of_its_batch_is_not_lost(dispatch):
    def answer(items):
        if "slow" in items and len(items) > 1:
            return [*items[: items.index("slow")], FailedCall("slow", "")]
        return items

    jobs = [ScriptedJob(name) for name in ("a", "slow", "b", "c")]
    assert dispatch(jobs, answer) == [["a", "slow", "b", "c"], ["slow"], ["b", "c"]]
    assert [job.answers for job in jobs] == [[job.stream] for job in jobs]


def test_a_child_that_cannot_start_is_no_fault_of_a_stream(dispatch, monkeypatch):
    monkeypatch.setattr(module, "RETRY_SECONDS", 0)
    failed = threading.Event()

    def answer(items):
        if not failed.is_set():
            failed.set()
            raise StartError("out of memory")
        return items

    assert dispatch([job := ScriptedJob("a")], answer) == [["a"], ["a"]]
    assert job.answers == ["a"]


def test_a_streams_priority_follows_from_its_state():
    now, fitted = Fingerprints("settings", "rules"), {"fingerprint": "settings", "published": 9}
    live = StreamState(received=10, observations=10, digest=TimelineDigest(9, ""), **fitted)
    young = StreamState(received=10, observations=10, digest=TimelineDigest(1, ""), **fitted)
    assert live.priority(now) is Priority.LIVE
    assert young.priority(now) is StreamState(received=1).priority(now) is Priority.NEW
    assert live.priority(Fingerprints("others", "rules")) is Priority.NEW
    assert live.failed("an error", now).priority(now) is Priority.BACKGROUND
    assert StreamState(received=9, observations=9, **fitted).priority(now) is Priority.BACKGROUND
