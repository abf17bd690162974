import pytest
from confluent_kafka.admin import NewTopic

from osmc.cli.main import run
from tests.consumer.harness.deployment import PARTITIONS, STREAMS, outbreaks
from tools.local import free_port, wait_for


@pytest.fixture
def check(deployment, capsys):
    """Runs the command, and gives its exit code and each subject's verdict and detail."""

    def run_check(options=None):
        code = run(["check", "--config", deployment.config(options)])
        lines = [line for line in capsys.readouterr().out.splitlines() if line[:1] != " "]
        return code, {s: (v, d) for v, s, d in (line.split(maxsplit=2) for line in lines)}

    return run_check


def test_it_passes_creates_nothing_and_does_not_disturb_the_service(deployment, check):
    code, found = check()
    assert (code, {verdict for verdict, _ in found.values()}) == (0, {"ok"})
    assert found.keys() == {"settings", "broker", "topics", "streams", "storage", "scratch", "dask"}
    assert "will create" in found["topics"][1]
    assert not deployment.connection.topics.describe(deployment.connection.topics.all)
    assert not [path for path in (deployment.folder / "checkpoints").rglob("*") if path.is_file()]

    instance = deployment.serve().wait_until_owning(lambda owned: owned == PARTITIONS)
    assert check()[1]["topics"] == (
        "ok",
        f"All 8 exist, and {deployment.topics.observations} has 3 partitions.",
    )
    deployment.publish(outbreaks(STREAMS, 2))
    deployment.wait_until_current()
    assert instance.metric("osmc_commits_total", outcome="failed") == 0


def test_it_says_beforehand_which_settings_will_cause_a_refit(stopped, check):
    assert check()[1]["streams"] == ("ok", "These settings refit none of the 6 that there are.")
    for options, words in [
        ({"seed": 9}, "will refit 6 of 6 streams"),
        ({"alerts.growth_days": 5}, "will replay the alerts of 6 of 6 streams"),
    ]:
        code, found = check(options)
        assert (code, found["streams"][0]) == (0, "warning")
        assert words in found["streams"][1]


def test_each_failure_is_reported_with_its_mend(deployment, check):
    topic = deployment.topics.state
    deployment.admin.create_topics([NewTopic(topic, 3, 1)])[topic].result()
    deployment.wait_until(lambda: deployment.connection.topics.describe([topic]), "the topic")
    (deployment.folder / "file").touch()
    code, found = check(
        {
            "model.name": "absent.py:model",
            "checkpoints.url": str(deployment.folder / "file" / "folder"),
            "dask.address": f"tcp://127.0.0.1:{free_port()}",
        }
    )
    assert (code, found["broker"][0]) == (2, "ok")
    for subject, fix in {
        "settings": "Cannot read the model file absent.py",
        "topics": "--add-config cleanup.policy=compact",
        "storage": "write, read, list and delete",
        "dask": "Cannot reach it at tcp://127.0.0.1",
    }.items():
        assert found[subject][0] == "failed"
        assert fix in found[subject][1]


def test_topics_that_could_not_be_created(check):
    code, found = check({"kafka.replication_factor": 3})
    assert (code, found["topics"][0]) == (2, "failed")
    assert "replication factor" in found["topics"][1]


def test_a_wrong_password_leaves_the_other_parts_to_be_tested(check, secure):
    _, found = check(secure | {"kafka.client.sasl.password": "wrong-pony-staple"})
    assert [found[part][0] for part in ("broker", "topics", "storage")] == [
        "failed",
        "skipped",
        "ok",
    ]
    assert "refused the credentials" in found["broker"][1]


def test_dask_without_workers_with_a_good_one_and_with_another_release(
    check, dask_cluster, tmp_path
):
    def verdict():
        return check({"dask.address": dask_cluster.address})[1]["dask"]

    dask_cluster.scheduler()
    wait_for(lambda: "no workers" in verdict()[1], "the scheduler to answer")
    dask_cluster.worker()
    wait_for(lambda: verdict()[0] == "ok", "a good worker")
    (tmp_path / "old" / "osmc-0.0.1.dist-info").mkdir(parents=True)
    (tmp_path / "old" / "osmc-0.0.1.dist-info" / "METADATA").write_text(
        "Name: osmc\nVersion: 0.0.1"
    )
    dask_cluster.worker(PYTHONPATH=str(tmp_path / "old"))
    wait_for(lambda: "has osmc 0.0.1 against" in verdict()[1], "the old worker to be noticed")
