"""Memory for checkpoints is bounded, however many streams there are."""

import math
from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from osmc.consumer.checkpoints.cache import CheckpointCache
from osmc.consumer.checkpoints.store import Checkpoints, Owner
from osmc.consumer.state.stream_state import Checkpoint
from tests.consumer.harness.deployment import outbreaks

OWNER = Owner(0, 1)


@given(
    budget=st.integers(0, 100),
    puts=st.lists(st.tuples(st.sampled_from("abcde"), st.integers(1, 60))),
)
def test_the_budget_holds_and_a_worker_without_the_store_is_sent_the_newest(budget, puts):
    blobs = {}

    def write(owner, stream, checkpoint, data):
        blobs[checkpoint.name] = data
        return checkpoint

    store = SimpleNamespace(write=write, read=lambda _, checkpoint: blobs[checkpoint.name])
    cache, named = CheckpointCache(store, budget), {}
    cache.heard([], reached=False)
    for step, (stream, size) in enumerate(puts):
        named[stream] = cache.put(OWNER, stream, Checkpoint(str(step), "", step), bytes(size))
        assert cache.nbytes <= budget
        for name, checkpoint in named.items():
            assert cache.offer(name, (checkpoint,), carried := {}) == (checkpoint,)
            assert carried == {checkpoint.name: blobs[checkpoint.name]}
    cache.release(0)
    assert cache.nbytes == 0


def test_a_checkpoint_that_the_store_refused_is_used_meanwhile_and_written_later():
    store, saved = SimpleNamespace(write=lambda *_: None, resting=False), {}
    cache, checkpoint = CheckpointCache(store, 100), Checkpoint("unwritten", "", 4)
    cache.adopt(OWNER, saved.__setitem__)
    assert cache.put(OWNER, "a", checkpoint, b"particles") is None
    assert cache.offer("a", (), carried := {}) == (checkpoint,)
    assert carried == {"unwritten": b"particles"}
    assert cache.unsaved_seconds() > 0

    store.write = lambda *_: Checkpoint("written", "", 4)
    cache.save_unsaved(math.inf)
    assert (saved["a"].name, cache.unsaved_seconds()) == ("written", 0)


def test_more_streams_than_the_budget_holds(deployment, monkeypatch):
    monkeypatch.setattr(Checkpoints, "probe", lambda *_, **__: None)  # So all pass through.
    budget, streams = 100_000, [f"district {number}" for number in range(40)]
    instance = deployment.serve({"service.cache_bytes": budget})
    for days in (4, 8):
        deployment.publish(outbreaks(streams, days, days - 4))
        deployment.wait_until_current()
        assert 0 < instance.metric("osmc_cache_size_bytes") <= budget
    deployment.assert_exact()
    assert sum(path.stat().st_size for path in deployment.checkpoints().values()) > 3 * budget
    assert instance.metric("osmc_checkpoint_operations_total", operation="read") > 20
