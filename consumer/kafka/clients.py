"""Kafka clients, configured so that a user's settings cannot undo the guarantee."""

import logging
import math
import re
import time
from collections.abc import Callable
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicPartition, murmur2
from confluent_kafka.admin import AdminClient, ClusterMetadata

from osmc.consumer import halts, secrets
from osmc.schemas.errors import InputError
from osmc.schemas.settings import KafkaSettings

Client = TypeVar("Client")
Config = dict[str, Any]

REQUEST_SECONDS = 15.0

_PRODUCER_FIXED: Config = {
    "enable.idempotence": True,
    "acks": "all",
    # Java's default. librdkafka's own would put most streams on another partition.
    "partitioner": "murmur2_random",
    "delivery.report.only.error": False,
}
_CONSUMER_FIXED: Config = {
    "isolation.level": "read_committed",
    "enable.auto.commit": False,
    "auto.offset.reset": "error",
    "enable.partition.eof": True,
}
_SET_ELSEWHERE = {
    "bootstrap.servers": "Set kafka.bootstrap_servers instead.",
    "metadata.broker.list": "Set kafka.bootstrap_servers instead.",
    "group.id": "Set kafka.group instead.",
    "transactional.id": "osmc derives one for each partition from topics.state.",
}
_MEMBERSHIP = ("group.instance.id", "group.protocol", "group.remote.assignor")
_DENIED = {
    KafkaError.SASL_AUTHENTICATION_FAILED,
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
}
# librdkafka also reports a connection that drops during the handshake as failed authentication.
_DROPPED = re.compile(r"transport failure|timed out|disconnect|broker handle", re.IGNORECASE)


class _Throttle(logging.Filter):
    """While the brokers are down, each client would log its failure twenty times a second."""

    def __init__(self) -> None:
        super().__init__()
        self._last: dict[str, float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        kind, now = record.getMessage().partition(" ")[0], time.monotonic()
        if record.levelno < logging.WARNING or now - self._last.get(kind, -math.inf) > 10:
            self._last[kind] = now
            return True
        return False


_librdkafka_log = logging.getLogger("osmc.librdkafka")
_librdkafka_log.addFilter(_Throttle())
_librdkafka_log.addHandler(logging.NullHandler())


def partition_of(stream: str, partitions: int) -> int:
    """The partition that owns a stream."""
    return murmur2(stream.encode(), partitions)


def describe(error: KafkaException | KafkaError) -> str:
    """What went wrong, in librdkafka's words and without any secret."""
    cause = error.args[0] if isinstance(error, KafkaException) else error
    return secrets.redact(cause.str() if isinstance(cause, KafkaError) else str(cause)).rstrip(".")


class Clients:
    """Makes every client for one cluster, and notices when the cluster refuses any of them."""

    def __init__(self, settings: KafkaSettings) -> None:
        self.settings = settings
        self._common = _checked(settings, "client")
        self._consumer = self._common | _checked(settings, "consumer")
        self._producer = self._common | _checked(settings, "producer")
        self._refusal: halts.Halt | None = None
        self._last_error = "no answer"

    @property
    def cooperative(self) -> bool:
        """Whether a rebalance moves only some partitions, rather than revoking them all."""
        strategy = self._consumer.get("partition.assignment.strategy", "cooperative-sticky")
        return bool(strategy == "cooperative-sticky")

    def connect(self, interrupted: Callable[[], bool] = lambda: False) -> AdminClient:
        """An admin client that has reached the cluster, or else an error that says why not."""
        admin = self._make(AdminClient, self._common)
        deadline = time.monotonic() + self.settings.connect_seconds
        wait = 0.5
        while not interrupted():
            try:
                admin.list_topics(timeout=wait)
                return admin
            except KafkaException:
                admin.poll(0)
                self.raise_if_refused()
            if time.monotonic() > deadline:
                raise InputError(
                    f"Cannot reach Kafka at {self.settings.bootstrap_servers} within "
                    f"{self.settings.connect_seconds:g} s: {self._last_error}. Check "
                    "--bootstrap-servers and security.protocol in [kafka.client]. "
                    'In a clone of osmc, "make broker" starts a local broker.'
                )
            wait = min(2 * wait, 4)
        raise InterruptedError

    def producer(self, transactional_id: str | None = None) -> Producer:
        config: Config = {"compression.type": "lz4", "queue.buffering.max.kbytes": 32 * 1024}
        if transactional_id is None:
            config["message.timeout.ms"] = 60_000
        else:
            config |= {"transactional.id": transactional_id, "transaction.timeout.ms": 30_000}
        return self._make(Producer, config | self._producer | _PRODUCER_FIXED)

    def reader(self) -> Consumer:
        """A consumer that is told its partitions and offsets, and joins no group."""
        config: Config = {
            "queued.max.messages.kbytes": 8 * 1024,
            "fetch.queue.backoff.ms": 20,
            "fetch.wait.max.ms": 100,
        }
        config |= {key: value for key, value in self._consumer.items() if key not in _MEMBERSHIP}
        return self._make(Consumer, config | _CONSUMER_FIXED | {"group.id": self.settings.group})

    def member(self) -> Consumer:
        """A consumer that joins the group."""
        config: Config = {}
        # Under the newer group protocol, the broker decides these and a client may not.
        if self._consumer.get("group.protocol") != "consumer":
            config = {
                "partition.assignment.strategy": "cooperative-sticky",
                "session.timeout.ms": 10_000,
                "heartbeat.interval.ms": 1_000,
            }
        config |= self._consumer | _CONSUMER_FIXED
        return self._make(Consumer, config | {"group.id": self.settings.group})

    def raise_if_refused(self, error: KafkaException | KafkaError | None = None) -> None:
        """Halt if this error, or any that a client reported, says the credentials are wrong."""
        cause = error.args[0] if isinstance(error, KafkaException) else error
        if isinstance(cause, KafkaError):
            self._notice(cause)
        if self._refusal is not None:
            raise self._refusal

    def _notice(self, error: KafkaError) -> None:
        if error.code() == KafkaError._ALL_BROKERS_DOWN:
            return
        self._last_error = detail = describe(error)
        servers = self.settings.bootstrap_servers
        failed = error.code() == KafkaError._AUTHENTICATION and not _DROPPED.search(detail)
        if failed or error.code() in _DENIED:
            self._refusal = halts.refused(servers, detail)
        elif error.code() == KafkaError._SSL and "certificate verify failed" in detail:
            self._refusal = halts.Halt(
                f"The certificate of Kafka at {servers} is not trusted: {detail}. "
                "Point ssl.ca.location in [kafka.client] at the authority that signed it."
            )

    def _make(self, kind: Callable[[Config], Client], config: Config) -> Client:
        base = {
            "bootstrap.servers": self.settings.bootstrap_servers,
            "client.id": "osmc",
            # A topic made on demand would have the broker's default settings, and no compaction.
            "allow.auto.create.topics": False,
            "reconnect.backoff.max.ms": 2_000,
            "socket.keepalive.enable": True,
            "error_cb": self._notice,
            "logger": _librdkafka_log,
        }
        try:
            return kind(base | config)
        except (KafkaException, TypeError, ValueError) as error:
            detail = describe(error) if isinstance(error, KafkaException) else str(error)
            raise InputError(
                f"librdkafka refuses a setting: {detail}. "
                "Check [kafka.client], [kafka.consumer] and [kafka.producer]."
            ) from None


def assign(reader: Consumer, places: list[TopicPartition]) -> None:
    """Start reading. librdkafka would idle for half a second if it did not yet know the leaders."""
    for topic in {place.topic for place in places}:
        reader.list_topics(topic, timeout=REQUEST_SECONDS)
    reader.assign(places)


def is_embedded(metadata: ClusterMetadata) -> bool:
    """Whether the cluster is librdkafka's mock, which has no admin API and fences nobody."""
    return (metadata.cluster_id or "").startswith("mockCluster")


def _checked(settings: KafkaSettings, table: str) -> Config:
    options = secrets.resolve(getattr(settings, table), f"kafka.{table}")
    fixed = _PRODUCER_FIXED | _CONSUMER_FIXED
    for name, value in options.items():
        if name in _SET_ELSEWHERE:
            raise InputError(f'kafka.{table} may not set "{name}". {_SET_ELSEWHERE[name]}')
        if name in fixed and str(value).lower() != str(fixed[name]).lower():
            raise InputError(
                f'kafka.{table} may not change "{name}": exactly-once processing relies on its '
                f"being {str(fixed[name]).lower()}. Remove it."
            )
    return dict(options)
