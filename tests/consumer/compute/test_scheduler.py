import threading
import time

import pytest

from osmc.consumer.compute import scheduler as module
from osmc.consumer.compute.scheduler import OVERFLOW, Scheduler
from tools.local import wait_for


@pytest.fixture
def release():
    event = threading.Event()
    yield event
    event.set()


@pytest.fixture
def scheduler():
    made = Scheduler(threads=1, run=lambda job: job())
    yield made
    made.close(0)


def test_short_jobs_go_first(scheduler, release, monkeypatch):
    monkeypatch.setattr(module, "SLOW_SECONDS", 600)
    order = []
    scheduler.submit(release.wait, 0)
    for seconds in (3000, 1000, 2000):
        scheduler.submit(lambda seconds=seconds: order.append(seconds), seconds)
    release.set()
    wait_for(lambda: not scheduler.jobs, "the jobs")
    assert order == [1000, 2000, 3000]


def test_slow_jobs_make_room_but_only_so_far(scheduler, release, monkeypatch):
    monkeypatch.setattr(module, "SLOW_SECONDS", 0.01)
    started = []
    for _ in range(OVERFLOW + 2):
        scheduler.submit(lambda: (started.append(1), release.wait()), 0)
    wait_for(lambda: len(started) >= OVERFLOW, "the overflow")
    time.sleep(0.1)
    assert len(started) == OVERFLOW
    release.set()
    wait_for(lambda: len(started) == OVERFLOW + 2, "the rest")


def test_jobs_that_stand_aside_take_no_thread(scheduler, release, monkeypatch):
    monkeypatch.setattr(module, "SLOW_SECONDS", 600)
    waiting = []

    def wait_aside():
        with scheduler.aside():
            waiting.append(1)
            release.wait()

    for _ in range(3 * OVERFLOW):
        scheduler.submit(wait_aside, 0)
    wait_for(lambda: len(waiting) == 3 * OVERFLOW, "all to stand aside")
    release.set()
    wait_for(lambda: not scheduler.jobs, "all to end")
    assert scheduler.capacity == OVERFLOW
