"""What a new owner makes of the state that it finds, and how each halt is fixed."""

import dataclasses
from contextlib import closing

import pytest
from confluent_kafka import ConsumerGroupTopicPartitions, TopicPartition
from confluent_kafka.admin import (
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewPartitions,
    NewTopic,
)
from msgspec.structs import replace

from osmc.cli.main import run
from osmc.consumer.halts import Halt
from osmc.consumer.kafka.clients import Clients
from osmc.consumer.kafka.topics import Topics
from osmc.consumer.partition.batch import Outgoing
from osmc.consumer.state import encoding, records
from tests.consumer.harness.deployment import PARTITIONS, STREAMS, day, outbreaks, streams_on


def assert_halts(instance, *phrases):
    error = instance.halt()
    assert isinstance(error, Halt), repr(error)
    for phrase in phrases:
        assert phrase in str(error)


def recover(deployment, *flags):
    assert run(["recover", "--config", deployment.config(), *flags]) == 0


def delete_records(deployment, topic, partition, before):
    (deleted,) = deployment.admin.delete_records(
        [TopicPartition(topic, partition, before)]
    ).values()
    deleted.result()


def set_config(deployment, topic, settings):
    entries = [
        ConfigEntry(name, value, incremental_operation=AlterConfigOpType.SET)
        for name, value in settings.items()
    ]
    resource = ConfigResource("topic", topic, incremental_configs=entries)
    deployment.admin.incremental_alter_configs([resource])[resource].result()

    def applied():
        (config,) = deployment.admin.describe_configs([ConfigResource("topic", topic)]).values()
        return all(config.result()[name].value == value for name, value in settings.items())

    deployment.wait_until(applied, "the topic's new settings")


def add_partitions(deployment, topic, total):
    deployment.admin.create_partitions([NewPartitions(topic, total)])[topic].result()
    deployment.wait_until(
        lambda: deployment.connection.topics.existing(topic).partitions == total, "the partitions"
    )
    deployment.reconnect()


def test_an_empty_state_topic_and_an_empty_input_are_a_fresh_start(deployment):
    deployment.serve().wait_until_owning(lambda owned: owned == PARTITIONS).stop()
    deployment.serve().wait_until_owning(lambda owned: owned == PARTITIONS)
    deployment.publish(outbreaks(STREAMS, 3))
    assert max(event["revision"] for event in deployment.assert_exact()) <= 3


@pytest.mark.parametrize("partitions", [PARTITIONS, 2])
def test_a_service_that_starts_over_outranks_the_results_that_it_finds(deployment, partitions):
    topic = deployment.topics.posterior
    deployment.admin.create_topics([NewTopic(topic, partitions)])[topic].result()
    first = deployment.serve()
    for days in range(3):
        deployment.publish(outbreaks(STREAMS, days + 1, days))
        deployment.assert_exact()
    first.stop()
    deployment.delete_topic(deployment.topics.state)
    deployment.options |= {"kafka.group": f"{topic} again", "seed": 99}
    deployment.serve()
    deployment.assert_exact()


@pytest.mark.parametrize("ending", ["aborted", "open"])
def test_a_state_topic_that_ends_in_an_uncommitted_transaction(stopped, ending):
    producer = stopped.connection.clients.producer(f"{stopped.topics.state}-0")
    producer.init_transactions()
    producer.begin_transaction()
    for key, value in (encoding.encode(records.CURSOR, None), (b"not", b"state")):
        producer.produce(stopped.topics.state, value, key, partition=0)
    producer.flush()
    if ending == "aborted":
        producer.abort_transaction()
    stopped.publish(outbreaks(STREAMS, 7, 5))
    stopped.serve()
    stopped.assert_exact()


def test_offsets_that_a_crash_left_in_an_open_transaction_hold_up_no_start_or_check(stopped):
    lasting = stopped.settings({"kafka.producer.transaction.timeout.ms": 900_000})
    clients = Clients(lasting.kafka)
    producer = clients.producer(f"{stopped.topics.state}-0")
    producer.init_transactions()
    producer.begin_transaction()
    with closing(clients.reader()) as reader:
        offsets = [TopicPartition(stopped.topics.observations, 0, 99)]
        producer.send_offsets_to_transaction(offsets, reader.consumer_group_metadata())
    assert run(["check", "--config", stopped.config()]) == 0
    stopped.serve().wait_until_owning(lambda owned: owned == PARTITIONS)


def test_a_cluster_may_gain_or_lack_topic_ids_without_its_topics_seeming_recreated(
    deployment, monkeypatch
):
    describe = Topics.describe

    def without_ids(topics, names):
        found = describe(topics, names).items()
        return {name: dataclasses.replace(t, id="AAAAAAAAAAAAAAAAAAAAAA") for name, t in found}

    def cursor_ids():
        return {each["topic_id"] for each in deployment.state_records() if "epoch" in each}

    deployment.publish(outbreaks(STREAMS, 2))
    real = deployment.connection.topics.existing(deployment.topics.observations).id
    monkeypatch.setattr(Topics, "describe", without_ids)
    for then in (describe, without_ids):
        instance = deployment.serve().wait_until_owning(lambda owned: owned == PARTITIONS)
        monkeypatch.setattr(Topics, "describe", then)
        assert instance.service._membership._context.layout.verify()
        instance.stop()
    assert real in cursor_ids()
    deployment.serve().wait_until_owning(lambda owned: owned == PARTITIONS)
    deployment.assert_exact()


def test_a_compacted_state_topic_keeps_every_vintage(deployment):
    deployment.create_topics()
    eager = {"segment.ms": "100", "min.cleanable.dirty.ratio": "0.0", "delete.retention.ms": "0"}
    set_config(deployment, deployment.topics.state, eager)
    observations = outbreaks(streams_on(0, 1), 6)
    instance = deployment.serve()
    for sent in (
        observations,
        [replace(observations[2], value=5, as_of=day(5))],
        [replace(observations[3], value=None)],
        [replace(observations[3], value=50)],
    ):
        deployment.publish(sent)
        deployment.wait_until_current()
    instance.stop()
    # Only a later record closes the segment that holds the last tombstone.
    deployment.serve().wait_until_owning(lambda owned: owned == PARTITIONS).stop()
    deployment.wait_until(
        lambda: sum("report" in record for record in deployment.state_records()) == 7, "compaction"
    )
    deployment.publish([replace(observations[3], value=None)])
    deployment.serve()
    deployment.assert_exact()


@pytest.mark.parametrize("reset_to", ["earliest", "latest"])
def test_an_offset_reset_neither_repeats_nor_skips(deployment, reset_to, caplog):
    topic = deployment.topics.observations
    deployment.publish(outbreaks(STREAMS, 5))
    deployment.connection.send([Outgoing(topic, b"key", b"junk")])
    instance = deployment.serve()
    deployment.wait_until_current()
    instance.stop()
    deployment.publish(outbreaks(STREAMS, 7, 5))
    ends = [each.end if reset_to == "latest" else 0 for each in deployment.input_offsets()]
    offsets = [TopicPartition(topic, partition, end) for partition, end in enumerate(ends)]
    group = ConsumerGroupTopicPartitions(deployment.options["kafka.group"], offsets)
    (altered,) = deployment.admin.alter_consumer_group_offsets([group]).values()
    altered.result()

    deployment.serve().wait_until_owning(lambda owned: owned == PARTITIONS)
    deployment.assert_exact()
    assert len(deployment.read(deployment.topics.dead_letter)) == 1
    assert caplog.text.count("The group's offset was moved") == PARTITIONS


def test_retention_that_stops_at_the_cursor_loses_nothing(stopped):
    for partition, (_, done, _) in enumerate(stopped.input_offsets()):
        delete_records(stopped, stopped.topics.observations, partition, done)
    stopped.publish(outbreaks(STREAMS, 7, 5))
    stopped.serve()
    stopped.assert_exact()


def test_retention_past_the_cursor_halts_until_the_loss_is_accepted(stopped, capsys):
    later = outbreaks(STREAMS, 8, 5)
    stopped.publish(later)
    delete_records(stopped, stopped.topics.observations, 1, 13)
    assert_halts(stopped.serve(), "partition 1", "offsets 10 to 12", "osmc recover")

    recover(stopped)
    assert "Partition 1: give up the lost input" in capsys.readouterr().out
    assert_halts(stopped.serve(), "offsets 10 to 12")

    recover(stopped, "--apply")
    stopped.serve()
    stopped.publish(later)
    stopped.assert_exact()


def test_an_emptied_state_topic_halts_and_is_rebuilt_from_the_input(stopped):
    stopped.delete_topic(stopped.topics.state)
    assert_halts(stopped.serve(), "State was lost", "no cursor", "osmc recover")
    recover(stopped, "--apply")
    stopped.publish(outbreaks(STREAMS, 7, 5))
    stopped.serve()
    stopped.assert_exact()


def test_state_that_has_partly_expired_halts_and_is_rebuilt(stopped):
    set_config(stopped, stopped.topics.state, {"cleanup.policy": "compact,delete"})
    first_report = next(
        message
        for message in stopped.connection.read(stopped.topics.state, [2])
        if message.key().startswith(b'["report"')
    )
    delete_records(stopped, stopped.topics.state, 2, first_report.offset() + 1)
    set_config(stopped, stopped.topics.state, {"cleanup.policy": "compact"})
    assert_halts(stopped.serve(), "partition 2", "should hold 12 records, and holds 11")
    recover(stopped, "--apply")
    stopped.serve()
    stopped.assert_exact()


def test_added_partitions_halt_the_service_and_recovery_moves_the_streams(deployment, capsys):
    deployment.publish(outbreaks(STREAMS, 5))
    instance = deployment.serve()
    deployment.wait_until_current()
    assert run(["recover", "--config", deployment.config(), "--apply"]) == 2
    assert "running instances" in capsys.readouterr().err

    add_partitions(deployment, deployment.topics.observations, 5)
    assert_halts(instance, "Partitions were added", "it has 5", "osmc recover")
    assert_halts(deployment.serve(), "Partitions were added")
    before = deployment.states()

    recover(deployment, "--apply")
    deployment.publish(outbreaks(STREAMS, 7, 5))
    deployment.serve()
    results = deployment.assert_exact()
    assert any(now.partition != before[name].partition for name, now in deployment.states().items())
    assert sum(event["type"] == "posterior" for event in results) == len(deployment.observations)


def test_adding_partitions_to_the_state_topic_too_does_not_hide_the_change(stopped):
    for topic in (stopped.topics.observations, stopped.topics.state):
        add_partitions(stopped, topic, 5)
    before = stopped.results()
    stopped.publish(outbreaks(STREAMS, 7, 5))
    assert_halts(stopped.serve(), "Partitions were added")
    assert len(stopped.results()) == len(before)
    recover(stopped, "--apply")
    stopped.serve()
    stopped.assert_exact()


def test_an_input_topic_recreated_while_running_halts(deployment):
    deployment.publish(outbreaks(STREAMS, 5))
    instance = deployment.serve()
    deployment.wait_until_current()
    deployment.delete_topic(deployment.topics.observations)
    deployment.publish(outbreaks(STREAMS, 7, 5))
    assert_halts(instance, deployment.topics.observations, "was recreated", "osmc recover")
    recover(deployment, "--apply")
    deployment.serve()
    deployment.assert_exact()


@pytest.mark.parametrize("partitions", [PARTITIONS, 2])
def test_a_recreated_input_topic_is_noticed_though_it_is_longer_than_the_old(stopped, partitions):
    stopped.delete_topic(stopped.topics.observations)
    stopped.options["kafka.partitions"] = partitions
    assert run(["recover", "--config", stopped.config()]) == 0  # This creates the topic.
    stopped.publish(outbreaks(STREAMS, 15, 5))
    assert_halts(stopped.serve(), "was recreated")
    recover(stopped, "--apply")
    stopped.serve()
    stopped.assert_exact()


def test_state_in_a_newer_format_is_refused(stopped):
    newer = records.FORMAT + 1
    record = Outgoing(stopped.topics.state, b'["something new"]', b'{"version": %d}' % newer)
    stopped.connection.send([record])
    assert_halts(stopped.serve(), f"has format {newer}", "run that release")
