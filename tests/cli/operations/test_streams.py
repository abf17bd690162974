import csv
import json

import pytest
from msgspec.json import encode
from msgspec.structs import replace

from osmc.cli.main import run
from osmc.consumer.partition.intake import BATCH_COMMANDS
from tests.consumer.harness.deployment import STREAMS, day, outbreaks, standing, streams_on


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
    stopped.assert_exact([each for each in stopped.observations if each.stream != dropped] + afresh)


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


def test_reports_are_printed_deleted_and_published_again(stopped, capsys):
    def osmc(*arguments, code=0):
        assert run([*map(str, arguments), "--config", stopped.config()]) == code
        return capsys.readouterr()

    stream, saved = STREAMS[0], stopped.folder / "saved.jsonl"
    own = outbreaks([stream], 5)
    stopped.publish(revised := [replace(own[3], value=None, below=5, as_of=day(6))])
    stopped.serve()
    stopped.assert_exact()
    saved.write_text(osmc("streams", "reports", stream).out)
    fitted = map(json.loads, osmc("fit", saved, "--json").out.splitlines())
    assert standing(fitted) == stopped.fitted(own + revised)

    assert "--drop-reports" in osmc("streams", "delete", stream, "--apply", code=2).err
    assert "No report" in osmc("streams", "delete", stream, "--signal=Cases", code=2).err
    shown = osmc("streams", "delete", stream, "--as-of", day(6))
    assert list(map(json.loads, shown.out.splitlines())) == json.loads(encode(revised))
    assert "Nothing was deleted" in shown.err
    chosen = "--pattern", "region *", "--from", day(1), "--to", day(2)
    saved.write_text(osmc("streams", "delete", *chosen, "--apply").out)
    stopped.assert_exact([e for e in stopped.observations if e.date not in (day(1), day(2))])
    assert "later arrival wins" in osmc("publish", saved).err
    stopped.assert_exact()


def test_many_streams_are_reset_or_dropped_by_pattern_and_leave_the_report(deployment, capsys):
    def osmc(*arguments, code=0):
        assert run([*map(str, arguments), "--config", deployment.config()]) == code
        return capsys.readouterr()

    many = streams_on(0, BATCH_COMMANDS + 2)
    deployment.publish(outbreaks(many, 1) + (kept := outbreaks(["region*"], 2)))
    deployment.serve()
    before = deployment.assert_exact()
    assert "No stream matches" in osmc("streams", "reset", "--pattern=Region *", code=2).err
    assert "--pattern" in osmc("streams", "retry", code=2).err
    assert "nothing to retry" in osmc("streams", "retry", "--pattern=*").err
    assert many[-1] in osmc("streams", "reset", "--pattern=region *", "--drop-reports").out
    osmc("streams", "reset", "--pattern=region *")
    assert len(deployment.assert_exact()) == len(before) + 3 * len(many)

    osmc("streams", "reset", "--pattern=region *", "--drop-reports", "--apply")
    deployment.assert_exact(kept)
    assert "of 1 stream " in osmc("report", "--out", deployment.folder / "report.html").err


def test_before_the_service_has_ever_run(deployment, capsys):
    assert run(["streams", "--config", deployment.config()]) == 2
    assert 'start "osmc serve" first' in capsys.readouterr().err
