"""Fixing the state after a halt, at an operator's word and with the service stopped."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing

from confluent_kafka.admin import NewPartitions
from msgspec.structs import replace

from osmc.consumer.kafka.clients import REQUEST_SECONDS, partition_of
from osmc.consumer.kafka.connection import Connection
from osmc.consumer.kafka.topics import Topic
from osmc.consumer.partition.batch import Batch
from osmc.consumer.partition.takeover import Claim, Damage, revision_from_clock
from osmc.consumer.partition.transactions import stamp_of
from osmc.consumer.sources.positions import losses, reader_of
from osmc.consumer.state.records import Cursor, Key, Position, journal_of
from osmc.consumer.state.stream_state import StreamState
from osmc.schemas.errors import InputError

MOVED_RECORDS = 20_000
"""Roughly how many records one transaction moves."""


def recover(connection: Connection, *, apply: bool) -> Iterator[str]:
    """Say what each fix is, and with `apply` make it. If interrupted, it can be run again."""
    names = connection.settings.topics
    _refuse_while_running(connection)
    found = connection.topics.ensure(connection.topics.all)
    source, held = found[names.observations], found[names.state].partitions
    if held < source.partitions:
        yield f"Add partitions to {names.state}, from {held} to {source.partitions}."
        if apply:
            held = _add_partitions(connection, source.partitions)
    with ExitStack() as stack:
        claims = [
            stack.enter_context(closing(Claim(connection.clients, names, partition, None)))
            for partition in range(held)
        ]
        for claim in claims:
            claim.restore("osmc recover")
        damage = {
            claim: grave[0]
            for claim in claims[: source.partitions]
            if (grave := [d for d in claim.damage(source) if d.kind != "partitions"])
        }
        if damage and connection.settings.sources:
            yield (
                "Read the sources again from their start, since what was lost may have come from "
                "them. Their dead letters will repeat."
            )
        # The damaged come last, so that an interrupted run still finds a reason to do the rest.
        for claim in sorted(claims[: source.partitions], key=damage.__contains__):
            if claim in damage:
                batch, fix = _fix(claim, source, damage[claim])
                batch.cursor, fixes = batch.cursor.with_sources(()), [fix]
            elif (cursor := claim.store.cursor) and cursor.sources:
                kept, fixes = ([], []) if damage else _sound_positions(connection, claim, cursor)
                batch = Batch(claim.partition, claim.store, cursor.with_sources(kept))
            else:
                continue
            yield from (f"Partition {claim.partition}: {fix}" for fix in fixes)
            if apply and (batch or fixes):
                claim.transactions.commit(batch)
        if _is_laid_out_for_another(claims, source):
            count = sum(len(_misplaced(claim, source)) for claim in claims)
            yield f"Lay the state out for {source.partitions} partitions, moving {count:,} streams."
            if apply:
                _repartition(claims, source)


def _refuse_while_running(connection: Connection) -> None:
    group = connection.settings.kafka.group
    answers = connection.topics.admin.describe_consumer_groups(
        [group], request_timeout=REQUEST_SECONDS
    )
    if members := answers[group].result().members:
        hosts = ", ".join(sorted({member.host.lstrip("/") for member in members}))
        raise InputError(
            f'The group "{group}" has running instances, on {hosts}. Stop them first. '
            "One that was killed is counted until its session times out."
        )


def _add_partitions(connection: Connection, total: int) -> int:
    topic = connection.settings.topics.state
    connection.topics.admin.create_partitions([NewPartitions(topic, total)])[topic].result()
    deadline = time.monotonic() + REQUEST_SECONDS
    while connection.topics.existing(topic).partitions < total and time.monotonic() < deadline:
        time.sleep(0.1)
    return total


def _fix(claim: Claim, source: Topic, damage: Damage) -> tuple[Batch, str]:
    store, start = claim.store, claim.first_cursor(source)
    # The partition count is left as it was until every stream has moved.
    before = stamp.partitions if (stamp := stamp_of(claim.committed())) else source.partitions
    cursor = replace(
        store.cursor or replace(start, partitions=before), offset=start.offset, topic_id=source.id
    )
    reading = f"read {source.name} from offset {start.offset}"
    batch = Batch(claim.partition, store, cursor)
    if damage.kind == "topic":
        return batch, f"keep the state, and {reading} of the new topic."
    if damage.kind == "input":
        assert store.cursor is not None
        if store.cursor.offset > start.offset:
            # The log was cut short. Whatever has been written since the cut must be read.
            reading += " again, which repeats its dead letters"
        return batch, f"give up the lost input, and {reading}."
    revision = revision_from_clock()
    cursor = replace(cursor, epoch=revision // 1000, revision=revision, records=store.count())
    batch, streams = Batch(claim.partition, store, cursor), store.streams()
    for stream in streams:
        _, entries = store.stream(stream)
        batch.changes[Key("head", stream)] = StreamState(
            received=entries[-1][0] if entries else 0,
            observations=len(journal_of(stream, entries)),
            revision=cursor.revision,
        )
    return batch, (
        f"keep what is left of {len(streams):,} streams, {reading} again, and publish all results "
        "anew with higher revisions. Dead letters will repeat."
    )


def _sound_positions(
    connection: Connection, claim: Claim, cursor: Cursor
) -> tuple[list[Position], list[str]]:
    """Those from which sources can still be read, and what giving up each of the others means."""
    kept, fixes = list(cursor.sources), []
    for name, source in connection.settings.sources.items():
        if topic := connection.topics.describe([source.topic]).get(source.topic):
            own = [position for position in cursor.sources if position.source == name]
            for position, _ in losses(claim.reader, topic, own):
                kept.remove(position)
                fixes.append(f"read {topic.name}, partition {position.partition}, from its start.")
    return kept, fixes


def _misplaced(claim: Claim, source: Topic) -> list[str]:
    streams = claim.store.streams()
    return [s for s in streams if partition_of(s, source.partitions) != claim.partition]


def _is_laid_out_for_another(claims: list[Claim], source: Topic) -> bool:
    cursors = (claim.store.cursor for claim in claims[: source.partitions])
    is_stale = any(cursor and cursor.partitions != source.partitions for cursor in cursors)
    return is_stale or any(_misplaced(claim, source) for claim in claims)


def _repartition(claims: list[Claim], source: Topic) -> None:
    cursors = [claim.store.cursor for claim in claims if claim.store.cursor]
    floor = max(cursor.revision for cursor in cursors)

    def batch_for(claim: Claim) -> Batch:
        cursor = claim.store.cursor or claim.first_cursor(source)
        return Batch(claim.partition, claim.store, replace(cursor, revision=floor))

    for claim in claims:
        streams = _misplaced(claim, source)
        while streams:
            leaving = batch_for(claim)
            arriving: dict[int, Batch] = {}
            while streams and len(leaving.changes) < MOVED_RECORDS:
                owner = claims[partition_of(streams[-1], source.partitions)]
                if owner.partition not in arriving:
                    arriving[owner.partition] = batch_for(owner)
                _move(streams.pop(), leaving, arriving[owner.partition])
            claim.transactions.commit(leaving, *arriving.values(), inputs=source.partitions)
    # Only now, and all at once, do the cursors say that the service may start.
    batches = [batch_for(claim) for claim in claims[: source.partitions]]
    positions = [position for batch in batches for position in batch.cursor.sources]
    for batch in batches:
        own = (
            each
            for each in positions
            if reader_of(each.source, each.partition, source.partitions) == batch.partition
        )
        batch.cursor = replace(batch.cursor, partitions=source.partitions).with_sources(own)
    claims[0].transactions.commit(*batches)


def _move(stream: str, leaving: Batch, arriving: Batch) -> None:
    state, entries = leaving.store.stream(stream)
    for number, entry in entries:
        key = Key("report", stream, number)
        leaving.changes[key], arriving.changes[key] = None, entry
    if state is not None:
        key = Key("head", stream)
        leaving.changes[key], arriving.changes[key] = None, state.moved()
