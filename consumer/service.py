"""The service: its parts put together, started in order and stopped in reverse."""

import logging
import os
import socket
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress

import msgspec
from confluent_kafka import KafkaException, Producer

from osmc.consumer import halts
from osmc.consumer.checkpoints.blobs import open_blobs
from osmc.consumer.checkpoints.cache import CheckpointCache
from osmc.consumer.checkpoints.store import Checkpoints
from osmc.consumer.compute.dask_link import DaskLink
from osmc.consumer.compute.dispatcher import Dispatcher
from osmc.consumer.compute.jobs import Engine
from osmc.consumer.kafka.clients import REQUEST_SECONDS, Clients, describe
from osmc.consumer.kafka.topics import Layout, Topics
from osmc.consumer.monitoring.endpoints import serve_http
from osmc.consumer.monitoring.gauges import StateGauges
from osmc.consumer.monitoring.lookalikes import Lookalikes
from osmc.consumer.monitoring.metrics import Metrics
from osmc.consumer.partition.membership import Membership
from osmc.consumer.partition.stream_limits import StreamLimits
from osmc.consumer.partition.task import Context, PartitionTask
from osmc.consumer.partition.transactions import stamp_of
from osmc.consumer.serdes.registry import RegistryUnavailableError
from osmc.consumer.serdes.results import ResultWriter
from osmc.consumer.sources.feeds import Feeds
from osmc.consumer.state.records import Fingerprints
from osmc.consumer.state.stream_names import StreamNames
from osmc.inference.kernels import warm_up
from osmc.schemas.errors import InputError
from osmc.schemas.settings import Settings
from osmc.surveillance.tracking.tracker import Tracker

log = logging.getLogger(__name__)

STUCK_SECONDS = 300.0
"""Longer than any wait for Kafka, so that an outage is not taken for a stuck loop."""
PROBE_SECONDS = 15.0
"""How often the store's probe is read, and written again if it has gone."""


class Service:
    """One instance of the service. Making it checks the settings; `run` does the rest.

    While it runs, `metrics` holds its metrics and `url` is where it serves them.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.instance = f"{socket.gethostname()}-{os.getpid()}"
        self.metrics = metrics = Metrics()
        self.url: str | None = None
        self.clients = Clients(settings.kafka)
        self._dask = DaskLink(settings.dask)
        tracker = Tracker(settings)
        metrics.describe_build(tracker.fingerprint)
        blobs = open_blobs(settings.checkpoints)
        self._checkpoints = Checkpoints(blobs, settings.topics.state, metrics.count_store_call)
        cache = CheckpointCache(self._checkpoints, settings.service.cache_bytes)
        fingerprints = Fingerprints(tracker.fingerprint, tracker.rules)
        self._engine = Engine(fingerprints, cache, settings.topics, metrics, ResultWriter(settings))
        self._dispatcher = Dispatcher(settings, self._engine, self._dask)
        self._feeds = Feeds(settings, self._engine)
        self._membership: Membership | None = None
        self._heartbeat: float | None = None
        self._fault: BaseException | None = None
        self._ending = threading.Event()
        self._deadline = 0.0
        self._kafka_answers = False
        self._add_gauges()

    def run(self, stop: threading.Event) -> None:
        """Serve until `stop` is set, and then drain. Raises `Halt` if it cannot go on."""
        with ExitStack() as stack:
            self.url = stack.enter_context(
                serve_http(self.settings.http, self.metrics.registry, self.stuck, self.unready)
            )
            log.info("Serving metrics and health at %s", self.url)
            try:
                membership = self._start(stack, stop)
            except InterruptedError:
                return
            except KafkaException as error:
                self.clients.raise_if_refused(error)
                raise InputError(
                    f"Kafka failed while the service was starting: {describe(error)}. "
                    "Check the cluster, and start the service again."
                ) from None
            while not stop.is_set():
                self._heartbeat = time.monotonic()
                membership.poll()
                if self._fault is not None:
                    raise self._fault
            log.info("Draining")
        log.info("Stopped")

    def stuck(self) -> str | None:
        """Which loop has stopped turning, if any has."""
        beats = {f"partition {task.partition}": task.heartbeat for task in self._tasks()}
        for name, beat in {"the group": self._heartbeat, **beats}.items():
            if beat is not None and time.monotonic() - beat > STUCK_SECONDS:
                return f"The loop for {name} has not turned for {STUCK_SECONDS:g} s."
        return None

    def unready(self) -> str | None:
        """Why the instance is not processing all that it was given, if it is not."""
        if self._ending.is_set():
            return "Stopping."
        if not self._kafka_answers:
            return f"Kafka at {self.settings.kafka.bootstrap_servers} is not answering."
        if self._membership is None:
            return "Starting. The log says if it is waiting for something."
        if not self._membership.joined:
            return "Not in the consumer group yet."
        if restoring := [task.partition for task in self._tasks() if task.phase == "restoring"]:
            return f"Restoring partitions {sorted(restoring)}."
        return None

    def _add_gauges(self) -> None:
        metrics, cache, service = self.metrics, self._engine.cache, self.settings.service
        metrics.registry.register(StateGauges(self._tasks, service))
        metrics.gauge("kafka_connected", "1 while Kafka answers.", lambda: self._kafka_answers)
        metrics.gauge("sources_paused", "Sources that cannot be read now.", self._feeds.paused)
        metrics.gauge("cache_size_bytes", "Checkpoints held in memory.", lambda: cache.nbytes)
        metrics.gauge("cache_budget_bytes", "The most that may be.", lambda: service.cache_bytes)
        metrics.gauge(
            "checkpoint_age_seconds",
            "How long the oldest checkpoint that the store has yet to take has waited.",
            cache.unsaved_seconds,
        )
        if self.settings.dask.address != "off":
            metrics.gauge("dask_workers", "Dask workers in use.", lambda: self._dask.workers)

    def _tasks(self) -> list[PartitionTask]:
        return self._membership.tasks if self._membership else []

    def _survey(self, stop: threading.Event) -> tuple[Topics, Layout]:
        """Make and check the topics. A cluster that is itself starting is given time."""
        admin = self.clients.connect(stop.is_set)
        deadline = time.monotonic() + self.settings.kafka.connect_seconds
        while True:
            try:
                topics = Topics(self.settings, self.clients, admin)
                self._feeds.survey(topics)
                layout = Layout(topics)
                topics.check_settings(topics.all, log.warning)
                if not topics.embedded:
                    self._check_partition_count(layout)
                return topics, layout
            except KafkaException as error:
                self.clients.raise_if_refused(error)
                if time.monotonic() > deadline:
                    raise
                log.info("Waiting for Kafka: %s", describe(error))
            if stop.wait(0.5):
                raise InterruptedError

    def _start(self, stack: ExitStack, stop: threading.Event) -> Membership:
        settings = self.settings
        topics, layout = self._survey(stop)
        self._kafka_answers = True
        self.metrics.gauge(
            "input_partitions", "Partitions of the input topic.", lambda: layout.input.partitions
        )
        if topics.embedded:
            log.info("This is the embedded broker, which cannot give the exactly-once guarantee")
        self._register_schemas(stop)
        producer = self.clients.producer()
        warm_up(lambda: log.info("Compiling the kernels, which happens once"))
        if settings.dask.address == "local":
            # Its workers are our children, and Dask fails at exit on a cluster that is half closed.
            stack.callback(self._dask.close)
        else:
            stack.callback(self._within_grace, self._dask.close)
        stack.callback(self._dispatcher.close)
        self._tend_workers()
        self._dispatcher.start()
        self._within_grace(self._engine.cache.renew_probe)
        lookalikes = Lookalikes(self.clients, layout.state, self.metrics, self._ending.is_set)
        stack.callback(self._within_grace, lookalikes.close)
        context = Context(
            self.instance,
            settings,
            self.clients,
            layout,
            self._engine,
            self._dispatcher,
            lookalikes,
            StreamLimits(settings.service, StreamNames(self.clients, layout.state).news),
            self._feeds,
        )
        self._membership = membership = Membership(context)
        stack.callback(self._finish, membership, producer)
        self._every(1, self._tend_workers)
        self._every(PROBE_SECONDS, self._engine.cache.renew_probe)
        self._every(1, self._tend_checkpoints)
        self._every(0.5, lookalikes.check)
        self._every(3, lambda: self._watch(topics, layout))
        self._every(settings.service.metrics_seconds, lambda: self._publish_metrics(producer))
        return membership

    def _register_schemas(self, stop: threading.Event) -> None:
        while True:
            try:
                return self._engine.results.register()
            except RegistryUnavailableError as error:
                log.warning("Waiting to register the results' schemas. %s", error)
            if stop.wait(5):
                raise InterruptedError

    def _finish(self, membership: Membership, producer: Producer) -> None:
        grace = self.settings.service.grace_seconds
        self._deadline = time.monotonic() + grace
        self._ending.set()
        membership.leave(grace)
        self._within_grace(membership.close)
        self._publish_metrics(producer)
        with suppress(KafkaException):
            producer.flush(min(2.0, self._grace_left()))
            producer.purge(blocking=False)
            producer.poll(0)
        self._within_grace(lambda: self._checkpoints.collect_garbage(self._deadline))

    def _grace_left(self) -> float:
        return max(0.0, self._deadline - time.monotonic())

    def _within_grace(self, action: Callable[[], object]) -> None:
        """Run a last step that may wait on something that is down, but do not wait with it."""
        thread = threading.Thread(target=action, daemon=True)
        thread.start()
        thread.join(self._grace_left() if self._ending.is_set() else REQUEST_SECONDS)

    def _every(self, seconds: float, chore: Callable[[], object]) -> None:
        def repeat() -> None:
            try:
                while not self._ending.wait(seconds):
                    chore()
            except BaseException as error:
                self._fault = error

        threading.Thread(target=repeat, name="osmc-chore", daemon=True).start()

    def _check_partition_count(self, layout: Layout) -> None:
        """A new partition has no cursor to show that its streams' state lies in the old ones."""
        source = layout.input
        stamps = map(stamp_of, self.clients.last_committed(source.name, source.partitions))
        for stamp in filter(None, stamps):
            if stamp.partitions < source.partitions:
                raise halts.added_partitions(source.name, stamp.partitions, source.partitions)

    def _watch(self, topics: Topics, layout: Layout) -> None:
        try:
            layout.verify()
            self._feeds.watch(topics)
            self._kafka_answers = True
        except KafkaException as error:
            self._kafka_answers = False
            log.warning("Kafka is not answering: %s", describe(error))
        topics.admin.poll(0)

    def _tend_workers(self) -> None:
        self._dask.maintain()
        self._dispatcher.warm_up()

    def _tend_checkpoints(self) -> None:
        for task in self._tasks():
            task.sweep()
        self._checkpoints.collect_garbage(time.monotonic() + 5)
        self._engine.cache.save_unsaved(time.monotonic() + 5)

    def _publish_metrics(self, producer: Producer) -> None:
        topic, key = self.settings.topics.metrics, self.instance.encode()
        # The next event supersedes this one, so it is not worth waiting for or failing over.
        with suppress(BufferError, KafkaException):
            for event in self.metrics.events(self.instance):
                producer.produce(topic, msgspec.json.encode(event), key)
        with suppress(KafkaException):
            producer.poll(0)
