"""An update's request and its answer, without Kafka."""

import pickle
from contextlib import closing

import msgspec
import pytest

from osmc.consumer.checkpoints.store import Owner
from osmc.consumer.compute.update import Request, decode_answer
from osmc.consumer.compute.updater import Recipe, stall_seconds
from osmc.consumer.state.records import JournalEntry, Key
from osmc.consumer.state.store import StateStore
from osmc.consumer.state.stream_state import StreamState
from osmc.inference.processes import Heartbeat
from osmc.schemas.loading import load_settings
from osmc.surveillance.tracking.tracker import Tracker
from tests.consumer.harness.deployment import outbreaks
from tests.consumer.harness.moody import MoodyModel

TINY = {"inference.n_theta": 8, "inference.n_x": 8}


def recipe_for(options):
    settings = load_settings(None, TINY | options)
    return Recipe.of(settings, Tracker(settings).fingerprint)


def test_a_request_holds_as_json_only_the_observations_since_the_last_update():
    update, state = recipe_for({})(), StreamState()
    with closing(StateStore(None)) as store:
        for observations in (outbreaks(["a"], 20), outbreaks(["a"], 21, 20)):
            for observation in observations:
                entry = JournalEntry(observation=observation, sent=0)
                state = state.observed(entry, 0, state.received + 1)
                store.apply([(Key("report", "a", state.received), entry)])
            journal = store.packed("a")[1]
            assert len(journal.unpack("a")[1]) == len(observations)
            request = Request(stream="a", state=state, journal=journal, owner=Owner(0, 1))
            answer = update(msgspec.msgpack.encode(request), Heartbeat(lambda _: None))
            outcome = decode_answer(answer)
            assert sum(kind == "posterior" for kind, _ in outcome.events) == len(observations)
            state = state.updated(outcome.results, 0)
            store.keep_journals({"a": (state.published, outcome.journal)})
        assert list(store.journal("a")) == outbreaks(["a"], 21)
        store.apply([(Key("report", "a", 21), None)])
        assert list(store.journal("a")) == outbreaks(["a"], 20)


def test_a_model_that_cannot_be_sent_is_read_from_its_file_unless_that_has_changed(tmp_path):
    model = MoodyModel(tmp_path)
    source = model.path.read_text().replace("x.level = 4.0", "x.level = 4.0 + LOCK.locked()")
    model.path.write_text(f"import threading\nLOCK = threading.Lock()\n{source}")
    recipe = recipe_for({"model.name": model.name})
    assert recipe.tracker is None
    assert recipe()
    model.path.write_text(source)
    with pytest.raises(RuntimeError, match="has changed"):
        recipe()


def test_workers_are_not_sent_kafkas_password():
    assert b"hunter2" not in pickle.dumps(recipe_for({"kafka.client.sasl.password": "hunter2"}))


def test_the_default_time_limit_grows_with_the_particles():
    choices = TINY, {}, {"inference.n_theta": 2000}, {"service.stall_seconds": 5}
    assert [stall_seconds(load_settings(None, each)) for each in choices] == [60, 60, 600, 5]
