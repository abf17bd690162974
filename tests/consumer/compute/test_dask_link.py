"""Dask does real work, gives the same results, and may fail at any moment."""

import os

import psutil
import pytest

from tests.consumer.harness.deployment import STREAMS, outbreaks
from tests.consumer.harness.instances import wait_until_ended

TASKS = "osmc_dask_tasks_total"


def wait_for_workers(deployment, instance, count):
    deployment.wait_until(
        lambda: instance.url and instance.metric("osmc_dask_workers") == count, f"{count} workers"
    )


def stalled_under(model, parents):
    """Those of these processes, by their ids, in whose descendants the model has stalled."""
    descendants = {pid: psutil.Process(pid).children(recursive=True) for pid in parents}
    return {pid for pid in parents if model.is_stalled() & {each.pid for each in descendants[pid]}}


def test_a_worker_and_then_the_scheduler_killed_mid_task(deployment, moody_model, dask_cluster):
    scheduler = dask_cluster.scheduler()
    workers = {worker.pid: worker for worker in (dask_cluster.worker(), dask_cluster.worker())}
    instance = deployment.serve({"dask.address": dask_cluster.address})
    hidden = moody_model.path.rename(moody_model.path.with_suffix(".hidden"))
    wait_for_workers(deployment, instance, 2)

    moody_model.stall()
    deployment.publish(moody_model.provoke(outbreaks(STREAMS[:1], 12)))
    (victim,) = deployment.wait_until(lambda: stalled_under(moody_model, workers), "a task")
    orphans = psutil.Process(victim).children(recursive=True)
    workers.pop(victim).kill()
    deployment.wait_until(lambda: stalled_under(moody_model, workers), "the other to step in")
    wait_until_ended(orphans)
    moody_model.calm()
    deployment.wait_until_current()
    assert [instance.metric(TASKS, executor=where) for where in ("dask", "fallback")] == [1, 0]

    moody_model.stall()
    deployment.publish(moody_model.provoke(outbreaks(STREAMS[1:2], 12)))
    deployment.wait_until(lambda: stalled_under(moody_model, workers), "another task")
    scheduler.kill()
    deployment.wait_until(lambda: len(moody_model.is_stalled()) == 2, "the service to step in")
    moody_model.calm()
    deployment.wait_until_current()
    wait_for_workers(deployment, instance, 0)
    assert instance.metric(TASKS, executor="fallback") >= 1

    dask_cluster.scheduler()
    dask_cluster.worker()
    wait_for_workers(deployment, instance, 1)
    deployment.publish(outbreaks(STREAMS[:1], 30, 12))
    deployment.wait_until_current()
    assert instance.metric(TASKS, executor="dask") == 2
    assert instance.metric("osmc_update_failures_total") == 0
    hidden.rename(moody_model.path)
    deployment.assert_exact()


def test_a_heavy_stream_that_has_the_cluster_to_itself_is_split_into_blocks(deployment):
    deployment.options |= {"inference.n_theta": 200, "inference.n_x": 400}
    instance = deployment.serve({"dask.address": "local", "dask.workers": 2})
    wait_for_workers(deployment, instance, 2)
    deployment.publish(outbreaks(STREAMS[:1], 70))
    deployment.assert_exact()
    updates = instance.metric("osmc_update_duration_seconds_count")
    assert instance.metric(TASKS, executor="dask") >= updates + 2
    assert instance.metric(TASKS, executor="fallback") == 0


@pytest.mark.parametrize("reaches", [True, False], ids=["shared store", "private store"])
def test_every_update_goes_to_a_worker_with_or_without_its_own_way_to_the_store(
    deployment, dask_cluster, reaches
):
    if not reaches:
        # A path that leads each process to another folder, as one on another machine would.
        private = deployment.folder / "checkpoints"
        private.mkdir()
        deployment.callback(os.close, held := os.open(private, os.O_RDONLY))
        deployment.options["checkpoints.url"] = f"/dev/fd/{held}"
    dask_cluster.scheduler()
    dask_cluster.worker()
    streams = [f"district {number}" for number in range(30)]
    for days in (4, 8):
        instance = deployment.serve({"dask.address": dask_cluster.address})
        wait_for_workers(deployment, instance, 1)
        deployment.publish(outbreaks(streams, days, days - 4))
        deployment.assert_exact()
        updates = instance.metric("osmc_update_duration_seconds_count")
        assert instance.metric(TASKS, executor="dask") == updates >= len(streams)
        assert instance.metric(TASKS, executor="fallback") == 0
        assert (instance.metric("osmc_cache_size_bytes") == 0) == reaches
        reads = instance.metric("osmc_checkpoint_operations_total", operation="read", outcome="ok")
        assert days == 4 or reads >= len(streams)
        assert instance.metric("osmc_checkpoints_unusable_total") == 0
        instance.stop()
    assert deployment.named_checkpoints() <= deployment.checkpoints().keys()


def test_an_update_that_a_worker_cannot_run_is_run_without_dask(
    deployment, moody_model, dask_cluster
):
    source = moody_model.path.read_text()
    refusal = 'def initial(x, theta, rng):\n    assert "ON_A_WORKER" not in os.environ\n'
    moody_model.path.write_text(source.replace("def initial(x, theta, rng):\n", refusal))
    dask_cluster.scheduler()
    dask_cluster.worker(ON_A_WORKER="1")
    instance = deployment.serve({"dask.address": dask_cluster.address})
    wait_for_workers(deployment, instance, 1)
    deployment.publish(outbreaks(STREAMS, 3))
    deployment.assert_exact()
    assert instance.metric(TASKS, executor="fallback") >= len(STREAMS)
    assert instance.metric("osmc_update_failures_total") == 0
