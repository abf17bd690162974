"""Dask does real work, gives the same results, and may fail at any moment."""

import os

from tests.consumer.harness.deployment import STREAMS, outbreaks
from tools.local import HANG_SECONDS

TASKS = "osmc_dask_tasks_total"


def wait_for_workers(deployment, instance, count):
    deployment.wait_until(
        lambda: instance.url and instance.metric("osmc_dask_workers") == count, f"{count} workers"
    )


def test_a_worker_and_then_the_scheduler_killed_mid_task(deployment, moody_model, dask_cluster):
    scheduler = dask_cluster.scheduler()
    workers = {worker.pid: worker for worker in (dask_cluster.worker(), dask_cluster.worker())}
    instance = deployment.serve({"dask.address": dask_cluster.address})
    hidden = moody_model.path.rename(moody_model.path.with_suffix(".hidden"))
    wait_for_workers(deployment, instance, 2)

    moody_model.stall()
    deployment.publish(moody_model.provoke(outbreaks(STREAMS[:1], 12)))
    (victim,) = deployment.wait_until(moody_model.is_stalled, "a worker to be mid-task")
    workers.pop(victim).kill()
    deployment.wait_until(lambda: moody_model.is_stalled() & workers.keys(), "the other to step in")
    moody_model.calm()
    deployment.wait_until_current()
    assert [instance.metric(TASKS, executor=where) for where in ("dask", "fallback")] == [1, 0]

    moody_model.stall()
    deployment.publish(moody_model.provoke(outbreaks(STREAMS[1:2], 12)))
    deployment.wait_until(lambda: moody_model.is_stalled() & workers.keys(), "another task")
    scheduler.kill()
    deployment.wait_until(lambda: os.getpid() in moody_model.is_stalled(), "the service to step in")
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


def test_a_local_cluster_takes_whole_updates_and_blocks_of_thetas(deployment, monkeypatch):
    deployment.options |= {"inference.n_theta": 200, "inference.n_x": 400}
    instance = deployment.serve({"dask.address": "local", "dask.workers": 2})
    wait_for_workers(deployment, instance, 2)
    deployment.publish(outbreaks(STREAMS[:2], 20))
    deployment.wait_until_current()
    whole = instance.metric(TASKS, executor="dask")
    assert whole >= 2

    monkeypatch.setattr("osmc.consumer.compute.placement.LONG_STEPS", 1000)
    deployment.publish(outbreaks(STREAMS[:1], 70, 20))
    deployment.assert_exact()
    assert instance.metric(TASKS, executor="dask") > whole
    assert instance.metric(TASKS, executor="fallback") == 0


def test_a_backlog_of_short_updates_goes_to_the_workers(deployment, dask_cluster, monkeypatch):
    monkeypatch.setattr("osmc.consumer.compute.remote.PATIENCE_SECONDS", HANG_SECONDS)
    dask_cluster.scheduler()
    dask_cluster.worker()
    instance = deployment.serve({"dask.address": dask_cluster.address})
    wait_for_workers(deployment, instance, 1)
    streams = [f"district {number}" for number in range(60)]
    # While the one worker is busy, updates run in place, so its share of a round depends on speed.
    for days in range(2, 18, 2):
        deployment.publish(outbreaks(streams, days, days - 2))
        deployment.wait_until_current()
        if days >= 4 and instance.metric(TASKS, executor="dask") >= 8:
            break
    deployment.assert_exact()
    assert instance.metric(TASKS, executor="dask") >= 8
    assert instance.metric(TASKS, executor="fallback") == 0
