"""One deployment under test: its own topics and folder, its instances, and the final verdict."""

import datetime as dt
import itertools
import json
import sys
import threading
import uuid
from collections import namedtuple
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import msgspec
import numpy as np
from confluent_kafka import Consumer, KafkaException, TopicPartition
from confluent_kafka.admin import OffsetSpec

from osmc.consumer.admin import inspection
from osmc.consumer.kafka.clients import Clients, partition_of
from osmc.consumer.kafka.connection import Connection
from osmc.consumer.partition.batch import Outgoing
from osmc.consumer.partition.transactions import stamp_of
from osmc.consumer.service import Service
from osmc.schemas.loading import load_settings
from osmc.schemas.observation import Observation
from osmc.schemas.settings import TopicSettings
from osmc.surveillance.fitting import fit
from tests.consumer.harness.alerts import Prefixes, alert_fault
from tests.consumer.harness.instances import Forked, Spawned, Threaded
from tools.local import wait_for

ROOT = Path(__file__).parents[3]
FIRST_DAY = dt.date(2021, 1, 1)
PARTITIONS = 3


def day(index):
    return FIRST_DAY + dt.timedelta(index)


def outbreaks(streams, days, start=0):
    """Counts for days `start` to `days`, a day at a time across the streams, as a feed sends."""
    return [
        Observation(stream, day(t), _count(stream, t), population=1_000_000)
        for t in range(start, days)
        for stream in streams
    ]


def _count(stream, t):
    rng = np.random.default_rng([t, *stream.encode()])
    return int(rng.poisson(60 + 40 * np.sin(t / 15)))


def streams_on(partition, count, partitions=PARTITIONS):
    names = (f"region {number}" for number in range(10_000))
    return [name for name in names if partition_of(name, partitions) == partition][:count]


STREAMS = [name for partition in range(PARTITIONS) for name in streams_on(partition, 2)]
"""Two on each partition."""


Offsets = namedtuple("Offsets", "group cursor end")


class Deployment(ExitStack):
    def __init__(self, address, folder):
        super().__init__()
        self.folder, self.observations, self.instances = Path(folder), [], []
        name = uuid.uuid4().hex[:8]
        self.options = {
            "inference.n_theta": 16,
            "inference.n_x": 16,
            "kafka.bootstrap_servers": address,
            "kafka.group": name,
            "kafka.partitions": PARTITIONS,
            "kafka.connect_seconds": 120,
            "kafka.consumer.session.timeout.ms": 3000,
            "kafka.consumer.heartbeat.interval.ms": 300,
            "checkpoints.url": str(self.folder / "checkpoints"),
            "dask.address": "off",
            "service.threads": 1,
            "http.port": 0,
        } | {f"topics.{key}": f"{name}.{key}" for key in TopicSettings.__struct_fields__}
        self.topics = self.settings().topics
        self.reconnect()

    def reconnect(self):
        """Start afresh, as a new command would, knowing nothing of the topics as they were."""
        self.connection = Connection(self.settings(), Clients(self.settings().kafka))
        self.admin = self.connection.topics.admin

    def settings(self, options=None):
        return load_settings(None, self.options | (options or {}))

    def config(self, options=None):
        """The settings as a file, for commands."""
        path = self.folder / f"{uuid.uuid4().hex}.toml"
        pairs = (self.options | (options or {})).items()
        path.write_text("".join(f'"{key}" = {json.dumps(value)}\n' for key, value in pairs))
        return str(path)

    def serve(self, options=None, clients=None):
        service = Service(self.settings(options))
        if clients is not None:
            service.clients = clients
        return self.track(Threaded(service))

    def spawn(self, options=None, **environment):
        command = [sys.executable, "-m", "osmc", "serve", "--config", self.config(options)]
        return self.track(Spawned(command, self._next_log(), environment))

    def fork(self, options=None, fault=None):
        return self.track(
            Forked(["serve", "--config", self.config(options)], self._next_log(), fault)
        )

    def _next_log(self):
        return self.folder / f"{len(self.instances)}.log"

    def track(self, instance):
        self.instances.append(instance)
        self.callback(instance.close)
        return instance

    def create_topics(self):
        self.connection.topics.ensure(self.connection.topics.all)

    def delete_topic(self, topic):
        self.admin.delete_topics([topic])[topic].result()
        wait_for(lambda: not self.connection.topics.describe([topic]), "the topic to go")
        self.reconnect()

    def publish(self, observations):
        self.connection.publish(observations)
        self.observations += observations

    def delete(self, observations):
        """As a producer would: the same events again, each with `delete`."""
        values = (msgspec.to_builtins(each) | {"delete": True} for each in observations)
        self.connection.send(
            Outgoing(self.topics.observations, value["stream"].encode(), json.dumps(value).encode())
            for value in values
        )
        self.observations = [each for each in self.observations if each not in observations]

    def feed(self, seconds_a_day=0.3):
        """Publish one day after another, and now and then a correction. Returns a way to stop."""
        stop, failures = threading.Event(), []
        patient = self.settings({"kafka.producer.message.timeout.ms": 600_000})
        producer = Clients(patient.kafka).producer()
        self.create_topics()

        def run():
            for year, t in itertools.product(range(100), range(365)):
                # New streams take over each year, so that a long run never reaches the future.
                streams = [f"{name}, run {year}" if year else name for name in STREAMS]
                observations = outbreaks(streams, t + 1, t)
                if t % 5 == 4:
                    (late,) = outbreaks([streams[t % len(streams)]], t - 2, t - 3)
                    as_of = day(t) if t % 2 else None
                    observations.append(
                        msgspec.structs.replace(late, value=late.value + 9, as_of=as_of)
                    )
                for observation in observations:
                    producer.produce(
                        self.topics.observations,
                        msgspec.json.encode(observation),
                        observation.stream.encode(),
                        on_delivery=lambda error, _: error and failures.append(error),
                    )
                self.observations += observations
                stop.wait(seconds_a_day)
                while t % 10 == 9 and not stop.is_set() and self._is_swamped():
                    stop.wait(1)
                if stop.is_set():
                    break

        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        self.callback(stop.set)

        def finish():
            stop.set()
            thread.join()
            assert producer.flush(180) == 0
            assert not failures

        return finish

    def _is_swamped(self):
        """On a busy machine, a feed that took no notice would run away from the service."""
        with suppress(KafkaException):
            return all(each.end - each.group > 60 for each in self.input_offsets())

    def states(self):
        return {stream.name: stream for stream in inspection.list_streams(self.connection)}

    def read(self, topic):
        return [json.loads(message.value()) for message in self.connection.read(topic)]

    def checkpoints(self):
        """The checkpoint files, by the names that stream states know them by."""
        root = self.folder / "checkpoints"
        return {str(path.relative_to(root)): path for path in root.rglob("*.ckpt")}

    def named_checkpoints(self):
        states = (stream.state for stream in self.states().values())
        return {checkpoint.name for state in states for checkpoint in state.checkpoints}

    def state_records(self):
        """Every record of the state topic but its tombstones."""
        values = (message.value() for message in self.connection.read(self.topics.state))
        return [json.loads(value) for value in values if value]

    def results(self):
        names = (self.topics.posterior, self.topics.ess, self.topics.forecast, self.topics.alerts)
        return [event for name in names for event in self.read(name)]

    def input_offsets(self):
        """For each input partition: the group's offset, the cursor, and the end offset."""
        topic = self.connection.topics.existing(self.topics.observations)
        places = [TopicPartition(topic.name, p) for p in range(topic.partitions)]
        config = {
            "bootstrap.servers": self.options["kafka.bootstrap_servers"],
            "group.id": self.options["kafka.group"],
            "isolation.level": "read_uncommitted",  # Or it would wait for any open transaction.
            "log_level": 0,
        }
        with closing(Consumer(config)) as reader:
            found = {p.partition: p for p in reader.committed(places, timeout=15)}
        ends = self.admin.list_offsets({place: OffsetSpec.latest() for place in places})
        ends = {place.partition: end.result().offset for place, end in ends.items()}
        return [
            Offsets(max(p.offset, 0), stamp.cursor if (stamp := stamp_of(p)) else 0, ends[number])
            for number, p in sorted(found.items())
        ]

    def wait_until(self, condition, what):
        """Wait through any outage of the broker, but not for an instance that has died."""

        def holds():
            for instance in self.instances:
                instance.assert_running()
            with suppress(KafkaException):
                return condition()

        return wait_for(holds, what)

    def wait_until_read(self):
        self.create_topics()
        self.wait_until(
            lambda: all(each.cursor == each.end for each in self.input_offsets()),
            "the input to be read",
        )

    def wait_until_current(self, streams=None):
        def current():
            states = self.states()
            known = all(observation.stream in states for observation in self.observations)
            return known and all(states[name].condition != "pending" for name in streams or states)

        self.wait_until_read()
        self.wait_until(current, "the streams to be current")

    def fitted(self, observations=None):
        events = fit(self.observations if observations is None else observations, self.settings())
        return standing(json.loads(msgspec.json.encode(event)) for event in events)

    def assert_exact(self, observations=None):
        """Once all is processed: no event came twice, and the current results keep `Promise`."""
        self.wait_until_current()
        promise = Promise(self.observations if observations is None else observations, self.fitted)
        results = fault = None

        def is_kept():
            nonlocal results, fault
            assert_none_twice(results := self.results())
            return not (fault := promise.fault(results))

        # A transaction becomes visible in each of its partitions at a slightly different moment.
        wait_for(is_kept, lambda: f"the results of a fit. {fault}")
        return results


class Promise:
    """What the current results must be, once these observations are processed.

    They equal those of a fit, but for the ways in which `alerts` lets an alert differ.
    """

    def __init__(self, observations, fitted):
        self._expected = fitted(observations)
        assert self._expected
        self._prefixes = {
            stream: Prefixes(
                [observation for observation in observations if observation.stream == stream],
                lambda prefix, stream=stream: _alerts(fitted(prefix), stream),
            )
            for stream in sorted({observation.stream for observation in observations})
        }

    def fault(self, results):
        """How the result events break it, or None if they do not."""
        found, expected = standing(results), self._expected
        keys = (k for k in found | expected if k[0] != "alert" or k[1] not in self._prefixes)
        if wrong := sorted((k for k in keys if found.get(k) != expected.get(k)), key=str):
            return (
                f"{len(wrong)} of {len(expected)} results differ from a fit, such as {wrong[:5]}. "
                f"The first is\n{found.get(wrong[0])}\nin place of\n{expected.get(wrong[0])}"
            )
        for stream, prefixes in self._prefixes.items():
            if fault := alert_fault(_alerts(found, stream), _alerts(expected, stream), prefixes):
                return fault
        return None


def _alerts(current, stream):
    return [event for key, event in current.items() if key[:2] == ("alert", stream)]


def identity(event):
    return event["type"], event["stream"], event["date"], event.get("rule")


def standing(events):
    """The current results: each date's highest revision, each stream's newest forecast, and the
    alerts, but for those that were retracted."""
    current = {}
    for event in sorted(events, key=lambda event: (event["revision"], event["date"])):
        key = ("forecast", event["stream"]) if event["type"] == "forecast" else identity(event)
        # The first release's events have no such field, and the schemas give it this default.
        current[key] = {"retracted": False, **event, "revision": None}
        if current[key]["retracted"]:
            del current[key]
    return current


def assert_none_twice(events):
    """Each event has a higher revision than the one that it supersedes, and each alert has news."""

    def news(alert):
        return alert["active"], alert["ended"] is None, alert["signals"]

    seen = {}
    for event in events:
        if before := seen.get(key := identity(event)):
            assert event["revision"] > before["revision"], f"{key} came twice"
            assert event["type"] != "alert" or news(event) != news(before), f"{key} came twice"
        seen[key] = event
