"""Trying each thing that the service needs, in a way that is safe beside a running one."""

import secrets
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from typing import Literal, NamedTuple

from confluent_kafka import KafkaError, KafkaException

from osmc.consumer import halts
from osmc.consumer.admin.inspection import list_streams
from osmc.consumer.admin.integrity import check_integrity
from osmc.consumer.admin.permissions import check_permissions
from osmc.consumer.admin.samples import Line, check_registry, sample_input, sample_source
from osmc.consumer.checkpoints.blobs import open_blobs
from osmc.consumer.compute.dask_link import DaskLink, versions
from osmc.consumer.kafka.clients import REQUEST_SECONDS, Clients, describe
from osmc.consumer.kafka.connection import Connection
from osmc.consumer.kafka.topics import Topics
from osmc.consumer.partition.transactions import stamp_of
from osmc.schemas.errors import InputError
from osmc.schemas.settings import Settings
from osmc.surveillance.tracking.tracker import Tracker

_IN_TRANSIT = (
    KafkaError.NOT_LEADER_FOR_PARTITION,
    KafkaError.LEADER_NOT_AVAILABLE,
    KafkaError.OFFSET_NOT_AVAILABLE,
    KafkaError.NOT_COORDINATOR,
    KafkaError.COORDINATOR_NOT_AVAILABLE,
    KafkaError.COORDINATOR_LOAD_IN_PROGRESS,
)
"""A healthy cluster answers so for a moment, while a topic is new or its leader is changing."""


class Finding(NamedTuple):
    subject: str
    verdict: Literal["ok", "warning", "failed", "skipped"]
    detail: str


def diagnose(settings: Settings) -> Iterator[Finding]:
    """One finding or more for each part. A failure does not stop the parts that can do without."""
    trackers: list[Tracker] = []
    yield _attempt("settings", lambda: _model(settings, trackers.append))
    for message in trackers[0].foresee_unused() if trackers else ():
        yield Finding("settings", "warning", message)
    yield from _kafka(settings, trackers[0] if trackers else None)
    if settings.schema_registry.url:
        yield _attempt("registry", lambda: check_registry(settings))
    yield _attempt("storage", lambda: _storage(settings))
    yield _attempt("scratch", _scratch)
    yield _attempt("dask", lambda: _dask(settings))


def _attempt(subject: str, test: Callable[[], str]) -> Finding:
    deadline = time.monotonic() + REQUEST_SECONDS
    while True:
        try:
            return Finding(subject, "ok", test())
        except InputError as error:
            return Finding(subject, "failed", str(error))
        except KafkaException as error:
            if error.args[0].code() not in _IN_TRANSIT or time.monotonic() > deadline:
                detail = f"{describe(error)}. Check the cluster and its ACLs."
                return Finding(subject, "failed", detail)
        time.sleep(0.25)


def _findings(subject: str, lines: Callable[[], Iterator[Line]]) -> list[Finding]:
    found: list[Finding] = []

    def collect() -> str:
        found.clear()
        found.extend(Finding(subject, *line) for line in lines())
        return ""

    attempt = _attempt(subject, collect)
    return found if attempt.verdict == "ok" else [*found, attempt]


def _model(settings: Settings, keep: Callable[[Tracker], None]) -> str:
    keep(tracker := Tracker(settings))
    return f"The model {settings.model.name} loads. Fingerprint {tracker.fingerprint}."


def _kafka(settings: Settings, tracker: Tracker | None) -> Iterator[Finding]:
    try:
        clients = Clients(settings.kafka)
        topics = Topics(settings, clients, clients.connect())
    except (InputError, KafkaException) as error:
        detail = describe(error) if isinstance(error, KafkaException) else str(error)
        yield Finding("broker", "failed", detail)
        yield Finding("topics", "skipped", "They need the broker.")
        return
    if topics.embedded:
        yield Finding("broker", "warning", "A mock cluster cannot give the exactly-once guarantee.")
    else:
        yield _attempt("broker", lambda: _broker(settings, clients))
    warnings: list[str] = []
    yield (found := _attempt("topics", lambda: _topics(topics, warnings.append)))
    yield from (Finding("topics", "warning", warning) for warning in dict.fromkeys(warnings))
    if found.verdict != "ok":
        return
    connection = Connection(settings, clients)
    yield from _findings("input", partial(sample_input, connection))
    for name in settings.sources:
        yield from _findings("sources", partial(sample_source, connection, name))
    found = _attempt("streams", lambda: check_integrity(connection))
    if found.verdict != "ok":
        yield found
    elif tracker:
        changes: list[str] = []
        found = _attempt("streams", lambda: _streams(connection, tracker, changes.append))
        yield from [Finding("streams", "warning", change) for change in changes] or [found]


def _streams(connection: Connection, tracker: Tracker, warn: Callable[[str], None]) -> str:
    """What the service would have to do again, were it started with these settings."""
    if not connection.topics.describe([connection.settings.topics.state]):
        return "There are none yet."
    states = [each.state for each in list_streams(connection) if each.state.observations]
    fitted = [state for state in states if state.fingerprint is not None]
    standing = [state for state in fitted if state.fingerprint == tracker.fingerprint]
    if refits := len(fitted) - len(standing):
        warn(
            f"The service will refit {refits:,} of {len(states):,} streams and publish all their "
            "results again. Another model, seed, settings or release of osmc fitted them."
        )
    if replays := sum(state.rules != tracker.rules for state in standing):
        warn(
            f"The service will replay the alerts of {replays:,} of {len(states):,} streams, whose "
            "alert settings were different. It will publish only the alerts that change."
        )
    return f"These settings refit none of the {len(states):,} that there are."


def _broker(settings: Settings, clients: Clients) -> str:
    source = settings.topics.observations
    # An id of its own: a partition's would fence the instance that owns it.
    producer = clients.producer(f"{settings.topics.state}-check")
    try:
        producer.init_transactions(max(REQUEST_SECONDS, settings.kafka.connect_seconds))
    except KafkaException as error:
        clients.raise_if_refused(error)
        raise InputError(
            f"Transactions do not work: {describe(error)}. Check that the cluster has as many "
            "brokers as its transaction.state.log.replication.factor."
        ) from None
    clients.member().close()
    (offset,) = clients.last_committed(source, 1)
    started = "has read from" if stamp_of(offset) else "has yet to read from"
    return (
        f"{settings.kafka.bootstrap_servers} answers, and transactions work. "
        f'The group "{settings.kafka.group}" {started} {source}.'
    )


def _topics(topics: Topics, warn: Callable[[str], None]) -> str:
    found, names = topics.describe(topics.all), topics.names
    source, state = found.get(names.observations), found.get(names.state)
    if source and state and state.partitions < source.partitions:
        raise halts.added_partitions(source.name, state.partitions, source.partitions)
    check_permissions(topics, found)
    topics.check_settings(found, warn)
    if missing := [name for name in topics.all if name not in found]:
        topics.check_creation(missing, source, warn)
        return f"The service will create {', '.join(missing)}."
    assert source is not None
    return f"All {len(found)} exist, and {source.name} has {source.partitions} partitions."


def _storage(settings: Settings) -> str:
    blobs, url = open_blobs(settings.checkpoints), settings.checkpoints.url
    folder, data = f"{settings.topics.state}/check", secrets.token_bytes(1024)
    name = f"{folder}/{secrets.token_hex(8)}"
    try:
        blobs.write(name, data)
        faithful = blobs.read(name) == data and name in blobs.names(folder)
        blobs.delete(name)
    except OSError as error:
        raise InputError(
            f"Cannot use {url}: {error}. Check that it exists, has room, and lets this user "
            "write, read, list and delete. A bucket's settings go in [checkpoints.options]."
        ) from None
    if not faithful:
        raise InputError(f"{url} did not give back what was written to it. Use another store.")
    return f"Wrote, read, listed and deleted a file in {url}."


def _scratch() -> str:
    try:
        return f"The local copy of the state goes in {tempfile.gettempdir()}."
    except OSError:
        raise InputError("No folder takes temporary files. Point TMPDIR at one.") from None


def _dask(settings: Settings) -> str:
    if settings.dask.address == "off":
        return "It is off, so the service computes by itself."
    with closing(DaskLink(settings.dask)) as link:
        link.maintain()
        if link.problem:
            raise InputError(f"{link.problem} Until then the service computes by itself.")
        releases = ", ".join(f"{name} {version}" for name, version in versions().items())
        return f"{link.workers} worker{'s' * (link.workers != 1)}, with {releases}, as here."
