"""Refits, quarantine, and the forecasts and alerts that come with the posteriors."""

from collections import Counter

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
