"""`osmc check` shows how records would be understood."""

from confluent_kafka import KafkaError, KafkaException
from msgspec.structs import replace

from osmc.cli.main import run
from osmc.consumer.kafka.clients import Clients
from osmc.consumer.partition.batch import Outgoing
from tests.consumer.harness.deployment import outbreaks
from tests.consumer.harness.laboratory import Laboratory
from tools.local import free_port


def test_it_shows_events_and_fails_a_source_that_nothing_can_be_read_from(
    deployment, registry, capsys
):
    def check(code, options=None):
        assert run(["check", "--config", deployment.config(options)]) == code
        return capsys.readouterr().out

    lab, counts = Laboratory(deployment), outbreaks(["a"], 2)
    deployment.options["schema_registry.url"] = registry.url
    assert "has no records yet" in check(0)

    write = lab.avro(registry)
    lab.publish([*counts, replace(counts[-1], value=130)], write)
    # Newer serializers can name the schema in a header.
    data = write(replace(counts[0], stream="b"))
    lab.send([data[5:]], headers={"__value_schema_id": data[:5]})
    lab.send([b"junk"])
    deployment.create_topics()
    deployment.connection.send([Outgoing(deployment.topics.observations, b"a", b'{"valeu": 1}')])
    said = check(0)
    assert "ok      sources   lab: 4 of the newest 5 records are understood." in said
    assert '3:0 is {"stream":"a","date":"2021-01-02","value":130,"population":1000000}' in said
    assert "warning sources   lab: 1 of the newest 5 records would be dead letters." in said
    assert "3:0 and 2:0 have the same stream, signal, date and as_of" in said
    assert "lab: these fields of its records are ignored: kind." in said
    assert "warning input" in said
    assert 'Did you mean "value"?' in said
    assert "ok      registry" in said

    said = check(2, {"sources.lab.fields.value": "positive"})
    assert "failed  sources   lab: 5 of the newest 5 records would be dead letters." in said
    assert "region, specimen_date, positives, kind" in said
    assert "None of those has a value" in check(0, {"sources.lab.fields.value": "positive?"})
    said = check(2, {"schema_registry.url": f"http://127.0.0.1:{free_port()}"})
    assert "The service would pause lab." in said
    assert "failed  registry" in said
    lab.assert_untouched()


def test_it_waits_for_a_coordinator_that_is_moving_but_not_for_a_refusal(deployment, monkeypatch):
    answers, real = [], Clients.last_committed

    def last_committed(*arguments):
        if answers:
            raise KafkaException(KafkaError(answers.pop()))
        return real(*arguments)

    monkeypatch.setattr(Clients, "last_committed", last_committed)
    for error, code in (KafkaError.NOT_COORDINATOR, 0), (KafkaError.GROUP_AUTHORIZATION_FAILED, 2):
        answers.append(error)
        assert run(["check", "--config", deployment.config()]) == code
        assert not answers
