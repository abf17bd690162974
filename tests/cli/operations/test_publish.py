import json

from osmc.cli.main import run
from osmc.consumer.kafka.clients import partition_of
from tests.consumer.harness.deployment import PARTITIONS, STREAMS, outbreaks, standing
from tools.local import free_port


def test_a_published_file_gives_the_results_of_osmc_fit(deployment, capsys):
    file, config = deployment.folder / "cases.csv", deployment.config()
    rows = (
        f"{observation.stream},{observation.date},{observation.value}\n"
        for observation in outbreaks(STREAMS, 6)
    )
    file.write_text("stream,date,value\n" + "".join(rows))
    assert run(["publish", str(file), "--population", "50000", "--config", config]) == 0
    assert "Published 36 observations of 6 streams" in capsys.readouterr().err
    for message in deployment.connection.read(deployment.topics.observations):
        assert message.partition() == partition_of(message.key().decode(), PARTITIONS)

    deployment.serve()
    assert run(["fit", str(file), "--json", "--population", "50000", "--config", config]) == 0
    fitted = standing(map(json.loads, capsys.readouterr().out.splitlines()))
    assert len(fitted) > 72
    deployment.wait_until_read()
    deployment.wait_until(lambda: standing(deployment.results()) == fitted, "the same results")


def test_a_bad_file_sends_nothing_and_a_missing_broker_is_named(deployment, capsys):
    file = deployment.folder / "cases.csv"
    file.write_text("date,value\n2021-01-01,1\n2021-01-02,many\n")
    assert run(["publish", str(file), "--config", deployment.config()]) == 2
    assert "line 3" in capsys.readouterr().err
    assert not deployment.connection.topics.describe([deployment.topics.observations])

    file.write_text("date,value\n2021-01-01,1\n")
    config, address = deployment.config({"kafka.connect_seconds": 0.5}), f"127.0.0.1:{free_port()}"
    assert run(["publish", str(file), "--config", config, "--bootstrap-servers", address]) == 2
    assert f"Cannot reach Kafka at {address}" in capsys.readouterr().err
