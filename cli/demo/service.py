"""The real service, on the embedded broker and a local Dask cluster, for the length of a demo."""

import logging
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

from confluent_kafka import KafkaError, KafkaException
from msgspec.structs import replace

from osmc.cli import console
from osmc.consumer.admin.dead_letters import dead_letters
from osmc.consumer.admin.inspection import list_streams
from osmc.consumer.kafka.connection import Connection, connect
from osmc.consumer.kafka.embedded_broker import embedded_broker
from osmc.consumer.service import Service
from osmc.inference.allocator import share_one_heap
from osmc.schemas import settings as sections
from osmc.schemas.errors import InputError
from osmc.schemas.observation import Observation
from osmc.schemas.results import ResultEvent
from osmc.schemas.settings import Settings

Receive = Callable[[list[ResultEvent]], None]

_POLL_SECONDS = 0.1
_STALL_SECONDS = 30
_DASK_SECONDS = 120
_WATCHED = {
    "osmc_dask_tasks_total",
    "osmc_dask_workers",
    "osmc_dead_letters_total",
    "osmc_input_events_total",
    "osmc_results_total",
    "osmc_streams",
}


class DemoService:
    """Takes observations in by Kafka, and hands `receive` the results that come out."""

    def __init__(
        self,
        service: Service,
        running: Future[None],
        connection: Connection,
        poll: Callable[[float], list[ResultEvent]],
        receive: Receive,
    ) -> None:
        self._service, self._running = service, running
        self._connection, self._poll, self._receive = connection, poll, receive
        self._sent = self._received = 0

    @property
    def dask_tasks(self) -> int:
        return self._counts()["osmc_dask_tasks_total dask"]

    def wait_for_dask(self) -> None:
        """The service does not wait for slow workers, and would do the whole demo without them."""
        deadline = time.monotonic() + _DASK_SECONDS
        while not self._counts()["osmc_dask_workers"] and time.monotonic() < deadline:
            if self._running.done():
                self._running.result()
            time.sleep(_POLL_SECONDS)

    def feed(self, observations: Sequence[Observation]) -> None:
        """Send observations, and return once the service has committed all their results."""
        self._connection.publish(observations)
        self._sent += len(observations)
        while True:
            self._read()
            if self._running.done():
                self._running.result()
            counts = self._counts()
            if counts["osmc_streams quarantined"] or counts["osmc_dead_letters_total"]:
                raise self._failure()
            taken = counts["osmc_input_events_total accepted"]
            taken += counts["osmc_input_events_total repeated"]
            # A partition that is being restored does not count its streams.
            settled = not counts["osmc_streams pending"] and not self._service.unready()
            if taken >= self._sent and settled:
                self.collect()
                return

    def collect(self) -> None:
        """Read the results that the service has committed, and that are still on their way."""
        committed = self._counts()["osmc_results_total"]
        deadline = time.monotonic() + _STALL_SECONDS
        while self._received < committed:
            if self._read():
                deadline = time.monotonic() + _STALL_SECONDS
            elif time.monotonic() > deadline:
                raise self._overflow()

    def _read(self) -> int:
        try:
            events = self._poll(_POLL_SECONDS)
        except KafkaException as error:
            if error.args[0].code() == KafkaError._AUTO_OFFSET_RESET:
                raise self._overflow() from None
            raise
        self._received += len(events)
        self._receive(events)
        return len(events)

    def _counts(self) -> Counter[str]:
        """Each metric's total, and under "name label" its total for each label's value."""
        counts: Counter[str] = Counter()
        for family in self._service.metrics.registry.collect():
            for sample in (each for each in family.samples if each.name in _WATCHED):
                for name in (sample.name, *(f"{sample.name} {v}" for v in sample.labels.values())):
                    counts[name] += int(sample.value)
        return counts

    def _failure(self) -> InputError:
        for stream in list_streams(self._connection):
            if stream.condition == "quarantined" and stream.state.failure:
                return InputError(
                    f'The service quarantined "{stream.name}", whose updates kept failing with '
                    f"{stream.state.failure.error}\nCheck the model and that stream's observations."
                )
        letter, _ = next(dead_letters(self._connection))
        return InputError(f"The service refused an observation: {letter.error}")

    def _overflow(self) -> InputError:
        return InputError(
            "Results came faster than the embedded broker, which keeps 5 MiB a partition, could "
            "pass them on. Use osmc fit for this file, or osmc serve with a real broker."
        )


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.name.startswith("osmc") and record.levelno == logging.WARNING:
            console.warn(record.getMessage())


@contextmanager
def demo_deployment(settings: Settings) -> Iterator[tuple[Settings, Path]]:
    """A broker with the topics, and a folder. Yields the settings that use them, and the folder."""
    with (
        tempfile.TemporaryDirectory(prefix="osmc-demo-", ignore_cleanup_errors=True) as folder,
        embedded_broker() as broker,
    ):
        local = _local(settings, broker, f"{folder}/checkpoints")
        with connect(local) as connection:
            connection.topics.ensure(connection.topics.all)
        yield local, Path(folder)


@contextmanager
def demo_service(local: Settings, receive: Receive) -> Iterator[DemoService]:
    """Run the service while the block does, and leave nothing of it behind."""
    share_one_heap()
    stop = threading.Event()
    with ExitStack() as stack:
        handler = _Warnings()
        logging.root.addHandler(handler)
        stack.callback(logging.root.removeHandler, handler)
        service = Service(local)
        connection = stack.enter_context(connect(local))
        poll = stack.enter_context(connection.results())
        running = stack.enter_context(ThreadPoolExecutor(1, "osmc-demo")).submit(service.run, stop)
        stack.callback(stop.set)
        demo = DemoService(service, running, connection, poll, receive)
        demo.wait_for_dask()
        yield demo
        stop.set()
        running.result()
        # Results are counted a moment after their stream is seen to be current.
        demo.collect()


def _local(settings: Settings, broker: str, folder: str) -> Settings:
    """The user's model, but nothing that could lead to a real deployment's topics or store."""
    return replace(
        settings,
        kafka=sections.KafkaSettings(bootstrap_servers=broker),
        topics=sections.TopicSettings(),
        sources={},
        schema_registry=sections.SchemaRegistrySettings(),
        checkpoints=sections.CheckpointSettings(url=folder),
        dask=sections.DaskSettings(workers=settings.dask.workers),
        service=sections.ServiceSettings(commit_seconds=0.05, grace_seconds=5, metric_streams=0),
        http=sections.HttpSettings(port=0),
    )
