"""Which updates share a Dask task, and that one of them cannot harm the others."""

import threading
from contextlib import closing, contextmanager, nullcontext
from types import SimpleNamespace

import pytest

from osmc.consumer.compute.dask_link import DaskLink
from osmc.consumer.compute.placement import BACKLOG, SHORT_BYTES, TASK_STEPS, Placement
from osmc.consumer.compute.remote import Remote, TaskLostError
from osmc.consumer.compute.update import Request, Work
from osmc.consumer.state.records import JournalEntry
from osmc.consumer.state.stream_state import StreamState
from osmc.schemas.loading import load_settings
from osmc.schemas.settings import DaskSettings
from osmc.schemas.tracking import InferenceSettings
from tests.consumer.harness.deployment import outbreaks
from tools.local import HANG_SECONDS, wait_for


class UpdateJob:
    """Notes how it ended: "dask", "here" or "failed"."""

    def __init__(self, request, steps=1, nbytes=0):
        self.work = Work(request, SimpleNamespace(nbytes=nbytes) if nbytes else None, steps)
        self.abandoned, self.route, self.endings = False, "any", []
        self.release = threading.Event()
        self.release.set()

    def load(self):
        return self.work

    def finish(self, result):
        self.release.wait()
        self.endings.append("dask" if result else "here")

    def fail(self, error):
        self.endings.append("failed")


class Scripted:
    """A cluster that is never full, and that any task with a "crash" in it takes down."""

    def __init__(self):
        self.tasks = []

    @contextmanager
    def slot(self, patient):
        yield True

    def compute(self, works, abandoned):
        self.tasks.append(names := [work.request for work in works])
        if "crash" in names:
            raise TaskLostError
        return [None if name == "error" else "a result" for name in names]


@contextmanager
def placed(remote, jobs):
    """Queue all the jobs before any starts, and run them in turn."""
    scheduler, queued = Placement(1, remote, InferenceSettings()).scheduler, threading.Event()
    scheduler.aside = nullcontext
    scheduler.submit(SimpleNamespace(load=lambda: queued.wait() and None), -1)
    for job in jobs:
        scheduler.submit(job, 0)
    queued.set()
    try:
        yield
    finally:
        scheduler.close(0)


def run(jobs):
    with placed(remote := Scripted(), jobs):
        wait_for(lambda: all(job.endings for job in jobs), "every job to end")
    return remote.tasks


def test_a_few_short_updates_stay_and_a_long_one_goes():
    jobs = [UpdateJob("long", steps=30), *(UpdateJob(number) for number in range(BACKLOG - 1))]
    assert run(jobs) == [["long"]]
    assert [job.endings for job in jobs] == [["dask"]] + [["here"]] * (BACKLOG - 1)


def test_a_backlog_shares_tasks_but_not_with_the_slow_or_the_bulky():
    odd = [UpdateJob("slow", steps=TASK_STEPS), UpdateJob("bulky", nbytes=SHORT_BYTES + 1)]
    jobs = [
        UpdateJob(0),
        odd[0],
        UpdateJob(1),
        odd[1],
        *(UpdateJob(number) for number in range(2, 100)),
    ]
    tasks = run(jobs)
    assert ["slow"] in tasks
    assert odd[1].endings == ["here"]
    assert max(map(len, tasks)) == 10
    assert all(len(job.endings) == 1 for job in jobs)


@pytest.mark.parametrize(("culprit", "ending"), [("crash", "failed"), ("error", "here")])
def test_only_the_update_at_fault_loses_its_result(culprit, ending):
    jobs = [UpdateJob(culprit if number == 2 else number) for number in range(60)]
    shared = next(task for task in run(jobs) if culprit in task)
    assert len(shared) > 1
    for job in jobs:
        if job.work.request in shared:
            assert job.endings == [ending if job.work.request == culprit else "dask"]


def test_results_do_not_wait_for_an_update_that_must_be_computed_here():
    jobs = [UpdateJob("error"), *(UpdateJob(number) for number in range(60))]
    jobs[0].release.clear()
    with placed(remote := Scripted(), jobs):
        wait_for(lambda: all(job.endings for job in jobs[1:]), "the others to end")
        jobs[0].release.set()
    assert remote.tasks[0][:2] == ["error", 0]


def test_short_updates_are_still_sent_after_many_tasks_were_lost():
    tasks = run([UpdateJob("crash" if number < 60 else number) for number in range(200)])
    assert any(len(task) > 2 and "crash" not in task for task in tasks)


def test_updates_do_not_wait_for_ever_on_one_that_hangs(moody_model, dask_cluster, monkeypatch):
    options = {"model.name": moody_model.name, "inference.n_theta": 8, "inference.n_x": 8}
    dask_cluster.scheduler()
    dask_cluster.worker()

    def work(observations):
        entries = [
            (n, JournalEntry(observation=observation, sent=0))
            for n, observation in enumerate(observations, 1)
        ]
        return Work(
            Request(observations[0].stream, StreamState(received=len(entries)), entries), None, 3
        )

    works = [work(outbreaks(["calm"], 3)), work(moody_model.provoke(outbreaks(["moody"], 3)))]
    with closing(DaskLink(DaskSettings(address=dask_cluster.address))) as link:
        wait_for(lambda: link.maintain() or link.workers, "the worker")
        remote = Remote(link, load_settings(None, options), lambda _: None)

        def has_room():
            with remote.slot() as is_free:
                return is_free

        moody_model.stall()
        monkeypatch.setattr("osmc.consumer.compute.remote.PATIENCE_SECONDS", 0)
        with pytest.raises(TaskLostError):
            remote.compute(works, lambda: False)
        # From here on nothing is meant to be late, though a new worker may be slow to start.
        monkeypatch.setattr("osmc.consumer.compute.remote.PATIENCE_SECONDS", HANG_SECONDS)
        wait_for(moody_model.is_stalled, "the lost task to hang")
        assert not has_room()
        moody_model.calm()
        with remote.slot(patient=True) as is_free:
            assert is_free

        moody_model.stall()
        assert remote.compute(works[1:], lambda: True) == [None]
        wait_for(moody_model.is_stalled, "the abandoned task to hang")
        assert not has_room()
        moody_model.calm()
        wait_for(has_room, "the abandoned task to end")

        moody_model.fail()
        calm, moody = remote.compute(works, lambda: False)
        assert (calm[0].results.latest.date, moody) == (
            works[0].request.entries[-1][1].observation.date,
            None,
        )
