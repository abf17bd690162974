import csv
import json

import pytest
from msgspec.structs import replace

from osmc.cli.main import run
from tests.consumer.harness.deployment import STREAMS, day, outbreaks, standing


def test_list_show_and_export(stopped, capsys):
    def streams(*arguments, code=0):
        assert run(["streams", *arguments, "--config", stopped.config()]) == code
        return capsys.readouterr()

    stream = STREAMS[0]
    newest = standing(stopped.results())["posterior", stream, str(day(4)), None]
    rows = [json.loads(line) for line in streams("--json").out.splitlines()]
    assert [row["stream"] for row in rows] == sorted(STREAMS)
    assert {(row["condition"], row["reports"]) for row in rows} == {("current", 5)}
    (line,) = [line for line in streams().out.splitlines() if line.startswith(f"{stream} ")]
    assert f"{newest['rt']['q50']:.2f} ({newest['rt']['q025']:.2f} to" in line

    shown = json.loads(streams("show", stream, "--json").out)
    assert (shown["rt"], shown["status"]) == (newest["rt"], newest["status"])
    assert shown["checkpoint"] in stopped.checkpoints()
    assert f"first_report  {day(0)}" in streams("show", stream).out
    assert "Did you mean" in streams("show", f"{stream}x", code=2).err

    exported = streams("export", stream).out
    particles = list(csv.DictReader(exported.splitlines()))
    mean = sum(float(particle["weight"]) * float(particle["r0"]) for particle in particles)
    assert mean == pytest.approx(newest["parameters"]["r0"]["mean"], rel=1e-4)
    assert streams("export", stream, "--checkpoints", str(stopped.folder / "no")).out == exported
    assert "another model, seed or settings" in streams("export", stream, "--seed=9", code=2).err


def test_reset_publishes_every_date_again_and_drop_forgets_the_reports(stopped):
    reset, dropped = STREAMS[:2]
    instance = stopped.serve()
    assert run(["streams", "reset", reset, "--config", stopped.config()]) == 0
    results = stopped.assert_exact()
    assert sum(event["type"] == "posterior" for event in results) == len(stopped.observations) + 5

    assert run(["streams", "reset", dropped, "--drop-reports", "--config", stopped.config()]) == 0
    stopped.wait_until_current()
    assert instance.metric("osmc_streams") == len(STREAMS) - 1
    stopped.publish(afresh := outbreaks([dropped], 9, 7))
    stopped.wait_until_current()
    assert stopped.fitted(afresh).items() <= standing(stopped.results()).items()


def test_a_dropped_stream_leaves_the_list_and_no_active_alert(deployment, capsys):
    *calm, last = outbreaks(STREAMS[:1], 24)
    deployment.publish([*calm, replace(last, value=5000)])
    deployment.serve()
    deployment.assert_exact()

    def active():
        return [e["rule"] for e in standing(deployment.results()).values() if e.get("active")]

    assert "surprise" in active()
    flags = ["--config", deployment.config()]
    assert run(["streams", "reset", last.stream, "--drop-reports", *flags]) == 0
    deployment.wait_until(lambda: not active(), "the alerts to be withdrawn")
    deployment.wait_until_current()
    assert run(["streams", "--json", *flags]) == 0
    assert not capsys.readouterr().out
    deployment.publish(afresh := outbreaks(STREAMS[:1], 25))
    deployment.assert_exact(afresh)


def test_before_the_service_has_ever_run(deployment, capsys):
    assert run(["streams", "--config", deployment.config()]) == 2
    assert 'start "osmc serve" first' in capsys.readouterr().err
