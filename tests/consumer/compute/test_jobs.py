"""Refits, quarantine, and the forecasts and alerts that come with the posteriors."""

from collections import Counter

import psutil
import pytest
from msgspec.structs import replace

from osmc.cli.main import run
from tests.consumer.harness.deployment import (
    PARTITIONS,
    STREAMS,
    day,
    outbreaks,
    standing,
    streams_on,
)
from tests.consumer.harness.instances import wait_until_ended
from tools.local import free_port


def posteriors(results):
    return Counter((e["stream"], e["date"]) for e in results if e["type"] == "posterior")


def test_a_changed_setting_refits_every_stream_without_new_input(stopped):
    before = standing(stopped.results())
    # A setting that decides no result refits nothing.
    same = stopped.serve({"service.backlog": 7}).wait_until_owning(lambda n: n == PARTITIONS)
    assert same.metric("osmc_streams", condition="current") == len(STREAMS)
    same.stop()

    stopped.options["inference.n_theta"] = 24
    instance = stopped.serve()
    stopped.wait_until(lambda: instance.metric("osmc_results_total", type="ess") == 30, "a refit")
    results = stopped.assert_exact()
    assert standing(results) != before
    assert set(posteriors(results).values()) == {2}


def test_an_edited_model_file_refits_and_ends_a_quarantine(deployment, moody_model):
    deployment.publish(outbreaks(STREAMS[:2], 3))
    first = deployment.serve()
    deployment.wait_until_current()
    moody_model.fail()
    deployment.publish(moody_model.provoke(outbreaks(STREAMS[:1], 4, 3)))
    deployment.wait_until(lambda: first.metric("osmc_quarantines_total"), "the quarantine")
    first.stop()

    moody_model.path.write_text(moody_model.path.read_text().replace('"fail"', '"mended"'))
    second = deployment.serve()
    deployment.wait_until(lambda: second.metric("osmc_results_total", type="ess") == 7, "a refit")
    deployment.assert_exact()


def test_a_failing_stream_is_quarantined_with_its_reports_until_retried(deployment, moody_model):
    failing, neighbour = streams_on(0, 2)
    moody_model.fail()
    deployment.publish(moody_model.provoke(outbreaks([failing], 3)) + outbreaks([neighbour], 3))
    first = deployment.serve()
    deployment.wait_until(lambda: first.metric("osmc_quarantines_total"), "the quarantine")
    assert first.metric("osmc_update_failures_total") == 3
    first.stop()

    second = deployment.serve()
    deployment.publish(outbreaks([failing, neighbour], 5, 3))
    deployment.assert_exact(
        [observation for observation in deployment.observations if observation.stream == neighbour]
    )
    stream = deployment.states()[failing]
    assert (stream.condition, stream.state.observations) == ("quarantined", 5)
    assert "the model is in a mood" in stream.state.failure.error
    assert second.metric("osmc_streams", condition="quarantined") == 1
    assert second.metric("osmc_update_failures_total") == 0
    assert all(each.group == each.end for each in deployment.input_offsets())

    moody_model.calm()
    assert run(["streams", "retry", failing, "--config", deployment.config()]) == 0
    assert set(posteriors(deployment.assert_exact()).values()) == {1}


@pytest.mark.parametrize(
    ("mood", "dask", "error"),
    [
        ("freeze", "off", "no progress for 5 s"),
        ("freeze", "on", "no progress for 5 s"),
        ("crash", "on", "exit code 3"),
        ("crash", "away", "exit code 3"),
    ],
)
def test_a_model_that_hangs_or_crashes_harms_only_its_own_stream(
    deployment, moody_model, dask_cluster, mood, dask, error
):
    addresses = {"off": "off", "on": dask_cluster.address, "away": f"127.0.0.1:{free_port()}"}
    options = {"dask.address": addresses[dask]}
    if mood == "freeze":
        options["service.stall_seconds"] = 5
    if dask == "on":
        dask_cluster.scheduler()
        worker = dask_cluster.worker(threads=2)  # With no nanny to bring it back.
    instance = deployment.serve(options)
    if dask == "on":
        deployment.wait_until(lambda: instance.metric("osmc_dask_workers"), "the worker")
    getattr(moody_model, mood)()
    before, bad, *after = streams_on(0, 8)
    good = outbreaks([before], 3), outbreaks(after, 3)
    deployment.publish(good[0] + moody_model.provoke(outbreaks([bad], 3)) + good[1])
    deployment.assert_exact(good[0] + good[1])
    stream = deployment.states()[bad]
    assert stream.condition == "quarantined"
    assert error in stream.state.failure.error
    assert instance.metric("osmc_quarantines_total") == 1
    assert not any(map(psutil.pid_exists, moody_model.is_stalled()))
    if dask == "on":
        assert worker.poll() is None
        assert instance.metric("osmc_dask_tasks_total", executor="fallback") == 0


def test_streams_that_hang_leave_room_for_others_and_die_with_the_service(deployment, moody_model):
    moody_model.freeze()
    *hanging, healthy = streams_on(0, 5)
    instance = deployment.fork({"service.stall_seconds": 3600})
    for stream in hanging:
        deployment.publish(moody_model.provoke(outbreaks([stream], 3)))
        count = hanging.index(stream) + 1
        deployment.wait_until(lambda n=count: len(moody_model.is_stalled()) == n, "it to hang")
    deployment.publish(outbreaks([healthy], 3))
    deployment.wait_until_current([healthy])
    children = [psutil.Process(pid) for pid in moody_model.is_stalled()]
    instance.close()
    wait_until_ended(children)


def test_streams_that_await_a_refit_are_listed_as_pending(deployment, moody_model):
    deployment.publish(moody_model.provoke(outbreaks(STREAMS[:1], 3)))
    first = deployment.serve()
    deployment.wait_until_current()
    first.stop()
    moody_model.stall()
    deployment.options["seed"] = 5
    deployment.serve()
    deployment.wait_until(moody_model.is_stalled, "the refit")
    deployment.wait_until(lambda: deployment.states()[STREAMS[0]].condition == "pending", "pending")
    moody_model.calm()
    deployment.assert_exact()


def test_a_new_alert_setting_publishes_only_alerts(deployment):
    deployment.publish(outbreaks(STREAMS, 25))
    first = deployment.serve()
    before = deployment.assert_exact()
    first.stop()
    deployment.options["alerts.thresholds.cases"] = 70
    # One stream has a new date too, which goes first and leaves its alerts for later.
    deployment.publish(outbreaks(STREAMS[:1], 26, 25))
    deployment.serve().wait_until_owning(lambda owned: owned == PARTITIONS)
    new = [event for event in deployment.assert_exact() if event not in before]
    others = [(e["type"], e["stream"], e["date"]) for e in new if e["type"] != "alert"]
    assert others == [(kind, STREAMS[0], str(day(25))) for kind in ("posterior", "ess", "forecast")]
    assert {e["stream"] for e in new if e.get("rule") == "threshold"} == set(STREAMS)


def test_an_alert_outlives_its_instance_and_is_withdrawn_after_a_reset(deployment):
    deployment.options |= {"inference.n_theta": 64, "inference.n_x": 32}
    (stream,) = STREAMS[:1]
    flat = [replace(observation, value=200) for observation in outbreaks([stream], 50)]
    surge = [replace(r, value=int(200 * 1.13 ** (t + 1))) for t, r in enumerate(flat[30:])]
    deployment.publish(flat[:30] + surge)
    first = deployment.serve()
    results = deployment.assert_exact()
    assert any(e["type"] == "alert" and e["rule"] == "growth" and e["active"] for e in results)
    assert max(e["date"] for e in results if e["type"] == "forecast") == str(day(49))
    first.stop()

    second = deployment.serve().wait_until_owning(lambda owned: owned == PARTITIONS)
    assert second.metric("osmc_stream_alerts", stream=stream, rule="growth") == 1
    assert run(["streams", "reset", stream, "--drop-reports", "--config", deployment.config()]) == 0
    deployment.publish(flat)
    results = deployment.assert_exact()
    last = [e for e in results if e["type"] == "alert" and e["rule"] == "growth"][-1]
    assert (last["active"], last["ended"]) == (False, None)
    assert second.metric("osmc_stream_alerts", stream=stream) == 0
