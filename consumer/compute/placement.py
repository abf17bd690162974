"""Where each update runs: on one of the service's threads, or whole on a Dask worker.

Much of an update is Python, which threads cannot share, and a task costs the service about as much
as a short update does. So a long update always goes to a free worker, and short ones go when
enough are waiting to share a task.
"""

import logging

from osmc.consumer.compute.jobs import UpdateJob
from osmc.consumer.compute.remote import Remote, TaskLostError
from osmc.consumer.compute.scheduler import Scheduler
from osmc.consumer.compute.update import Computed, Work
from osmc.schemas.tracking import InferenceSettings

log = logging.getLogger(__name__)

LONG_STEPS = 10
"""An update that runs this many dates is worth a task of its own."""
SPLIT_PARTICLES = 100_000
"""With this many, an update that has the cluster to itself is quicker in blocks of θ-particles."""
BACKLOG = 4
"""With so many others waiting, a short update is sent too."""
SHORT_BYTES = 4_000_000
"""Unless its particles are larger than this, and so take longer to send than to advance."""
TASK_STEPS, TASK_WORK, TASK_BYTES = 160, 2_100_000, 32_000_000
"""The most dates, dates × particles, and bytes in a shared task, which then takes about 1 s."""
LEAST_STEPS = 16
"""What a shorter update counts for, since it may rejuvenate and its particles must be sent."""


class Placement:
    """Runs the jobs that are submitted to `scheduler`."""

    def __init__(self, threads: int, remote: Remote | None, inference: InferenceSettings) -> None:
        self.scheduler: Scheduler[UpdateJob] = Scheduler(threads, self._run)
        self._remote = remote
        self._particles = inference.n_theta * inference.n_x
        self._most_steps = self._task_steps = min(TASK_STEPS, TASK_WORK // self._particles)

    def _run(self, job: UpdateJob) -> None:
        if (work := job.load()) is None:
            return
        results: dict[UpdateJob, Computed | None] = {job: None}
        if self._remote and self._is_worth_sending(job, work):
            results = self._try_dask(self._remote, job, work)
        # This thread's own job comes last, since it may have to be computed here.
        for each, result in reversed(results.items()):
            if result or each is job:
                each.finish(result)
            else:
                each.route = "here"
                self.scheduler.put_back(each)

    def _is_worth_sending(self, job: UpdateJob, work: Work) -> bool:
        if job.route != "any":
            return job.route == "alone"
        if work.steps >= LONG_STEPS:
            return self.scheduler.jobs > 1 or self._particles < SPLIT_PARTICLES
        can_share = self.scheduler.waiting >= BACKLOG and self._task_steps >= 2 * LEAST_STEPS
        return can_share and not _is_bulky(work)

    def _try_dask(
        self, remote: Remote, job: UpdateJob, work: Work
    ) -> dict[UpdateJob, Computed | None]:
        if job.route == "alone":
            # It may have killed a worker, so it waits for another rather than run here.
            with self.scheduler.aside(), remote.slot(patient=True) as is_free:
                return self._send(remote, {job: work}) if is_free else {job: None}
        with remote.slot(patient=False) as is_free:
            if not is_free:
                return {job: None}
            with self.scheduler.aside():
                return self._send(remote, self._gather(job, work))

    def _gather(self, first: UpdateJob, work: Work) -> dict[UpdateJob, Work]:
        """A job, and those next in line that can share its task."""
        task = {first: work}
        # No more than a share of the backlog, so that other workers are not left idle.
        most = 1 + self.scheduler.waiting // BACKLOG
        while len(task) < most and self._room(task) >= LEAST_STEPS:
            if (job := self.scheduler.take()) is None:
                break
            if (other := job.load()) is None:
                continue
            if job.route != "any" or _is_bulky(other) or other.steps > self._room(task):
                self.scheduler.put_back(job)
                break
            task[job] = other
        return task

    def _room(self, task: dict[UpdateJob, Work]) -> int:
        """How many more dates a task can take."""
        if sum(work.nbytes for work in task.values()) > TASK_BYTES:
            return 0
        return self._task_steps - sum(max(work.steps, LEAST_STEPS) for work in task.values())

    def _send(
        self, remote: Remote, task: dict[UpdateJob, Work]
    ) -> dict[UpdateJob, Computed | None]:
        """The jobs that are still the caller's to finish."""
        try:
            results = remote.compute(list(task.values()), lambda: all(j.abandoned for j in task))
        except TaskLostError as error:
            if len(task) == 1:
                # It has taken down one worker after another, and would do the same to the service.
                next(iter(task)).fail(error)
                return {}
            log.warning("A task's %d updates will each run alone, since %s", len(task), error)
            # The model may simply be slow. Two still share, or no success could raise this again.
            self._task_steps = max(self._task_steps // 2, min(self._most_steps, 2 * LEAST_STEPS))
            for job in task:
                job.route = "alone"
                self.scheduler.put_back(job)
            return {}
        self._task_steps = min(self._task_steps + 1, self._most_steps)
        return dict(zip(task, results, strict=True))


def _is_bulky(work: Work) -> bool:
    return work.steps < LONG_STEPS and work.nbytes > SHORT_BYTES
