"""A call that goes wrong in a child process is known by its place in the batch."""

import ctypes
import os
import pickle
import signal
import time
from contextlib import closing

import psutil
import pytest

from osmc.inference import processes
from osmc.inference.processes import CallBatch, ChildProcesses, StartError
from osmc.schemas.errors import InputError
from osmc.schemas.tracking import TrackingSettings
from osmc.surveillance import fitting
from osmc.surveillance.journal import Journal
from tools.local import wait_for


def obey(order, heartbeat):
    if order == "raise":
        raise SystemExit("no")
    if order == "crash":
        os.kill(os.getpid(), signal.SIGKILL)
    if order == "hold the GIL":
        ctypes.PyDLL(None).sleep(3600)
    while order == "beat for ever":
        heartbeat()
    if order == "wait for a store":
        with heartbeat.allowing(3600):
            time.sleep(3600)
    return os.getpid()


def obedient():
    return obey


def broken():
    raise ImportError("no such model")


def batch(*orders, **limits):
    return CallBatch(pickle.dumps(obedient), orders, **limits)


@pytest.fixture
def children(monkeypatch):
    monkeypatch.setattr(processes, "SLOW_SECONDS", 600)
    with closing(ChildProcesses(spare=1)) as made:
        yield made


def test_an_error_costs_neither_the_child_nor_the_rest_of_the_batch(children):
    before, failed, after = children.run(batch("pid", "raise", "pid"))
    assert (failed.kind, failed.error) == ("raised", "SystemExit: no")
    assert before == after == children.run(batch("pid"))[0] != os.getpid()
    children.close()
    assert not psutil.pid_exists(before)


def test_a_crash_keeps_the_results_before_it_and_names_the_signal(children):
    pid, failed = children.run(batch("pid", "crash", "pid"))
    assert (failed.kind, "signal 9" in failed.error) == ("died", True)
    assert children.run(batch("pid")) != [pid]


def test_a_call_that_holds_the_gil_is_killed(children):
    (pid,) = children.run(batch("pid"))
    (failed,) = children.run(batch("hold the GIL", stall_seconds=0.2))
    assert failed.kind == "stalled"
    assert not psutil.pid_exists(pid)


@pytest.mark.parametrize("order", ["beat for ever", "wait for a store"])
def test_a_call_that_gets_on_outlasts_the_time_limit_but_may_not_hold_up_its_batch(children, order):
    (failed,) = children.run(batch(order, "pid", stall_seconds=2, shared_seconds=3))
    assert failed.kind == "slow"


def test_a_child_that_died_while_idle_is_replaced_without_blame(children):
    (pid,) = children.run(batch("pid"))
    os.kill(pid, signal.SIGKILL)
    wait_for(lambda: not psutil.pid_exists(pid), "the child to end")
    assert isinstance(children.run(batch("pid"))[0], int)


def crash_on_b(tracker, journal, on_step):
    return obey("crash" if journal.stream == "b" else "pid", on_step)


def test_a_fit_names_the_stream_that_ended_its_process(monkeypatch):
    monkeypatch.setattr(fitting, "PROCESS_OBSERVATIONS", 0)
    journals = [Journal(name) for name in "abc"]
    with pytest.raises(InputError, match='stream "b": its process ended with signal 9'):
        list(fitting.each_stream(crash_on_b, journals, TrackingSettings(), processes=2))


def test_a_child_that_cannot_get_ready_blames_no_call(children):
    with pytest.raises(StartError, match="no such model"):
        children.run(CallBatch(pickle.dumps(broken), ["pid"]))
