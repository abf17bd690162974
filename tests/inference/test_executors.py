import os
import platform
import resource
import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest
from distributed import Client
from numpy.testing import assert_equal

import osmc
from benchmarks import linear_gaussian
from benchmarks.speed import workload
from osmc.inference.executors import DaskExecutor, local_cluster, usable_cores
from tools.local import HANG_SECONDS


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(2) as cluster:
        yield cluster


@pytest.fixture
def client_with(cluster):
    with Client(cluster, set_as_default=False) as client:

        def scaled(workers):
            cluster.scale(workers)
            cluster.sync(cluster._correct_state)
            assert len(client.nthreads()) == workers
            return client

        yield scaled


def filtered(parallel, model=workload.MODEL):
    theta = workload.parameters() | {"beta0": np.linspace(0.2, 0.5, 61)}
    ys = workload.cases()[:30]
    return vars(osmc.particle_filter(model, theta, ys, n_particles=99, seed=1, parallel=parallel))


def inferred(parallel, model=linear_gaussian.MODEL):
    ys, sizes = linear_gaussian.make_data(14, seed=0), {"n_theta": 150, "n_x": 70, "window": 5}
    run = osmc.smc2(model, linear_gaussian.PRIOR, ys, seed=1, parallel=parallel, **sizes)
    assert run.rejuvenation_count
    return run.log_evidence, run.posterior.mean, run.posterior.sd, run.ess_history


def witnessed(model, parameter, folder):
    """The same model, which notes who steps how many θs."""
    transition = model.transition

    def noting(x, theta, t, rng):
        with (folder / str(os.getpid())).open("a") as notes:
            notes.write("." * len(theta[parameter]))
        transition(x, theta, t, rng)

    return replace(model, transition=noting)


def steps_by_process(folder):
    return {int(path.name): path.stat().st_size for path in folder.iterdir()}


@pytest.mark.parametrize("analysis", [filtered, inferred])
def test_threads_give_the_same_bits(analysis):
    assert_equal(analysis(True), analysis(False))


@pytest.mark.skipif(usable_cores() < 2, reason="needs two cores")
def test_threads_step_blocks_at_the_same_time():
    meeting = threading.Barrier(usable_cores(), timeout=HANG_SECONDS)

    def initial(x, theta, rng):
        meeting.wait()
        workload.initial(x, theta, rng)

    theta = workload.parameters() | {"beta0": np.full(usable_cores(), 0.3)}
    model = replace(workload.MODEL, initial=initial)
    assert not osmc.particle_filter(model, theta, workload.cases(), parallel=True).failed.any()


def test_a_model_defined_in_a_script_runs_on_the_workers(client_with, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        """
import os, sys, distributed, osmc

def initial(x, theta, rng):
    x.process = os.getpid()

def transition(x, theta, t, rng):
    pass

model = osmc.Model(
    states=["process"], initial=initial, transition=transition, log_likelihood=lambda *_: 0
)
with distributed.Client(sys.argv[1]) as client:
    run = osmc.particle_filter(model, {"a": range(10)}, [0], parallel=client)
print(*run.filtering_means["process"].ravel())
"""
    )
    client = client_with(2)
    printed = subprocess.check_output([sys.executable, script, client.scheduler.address])
    assert {round(float(pid)) for pid in printed.split()} <= set(client.run(os.getpid).values())
    assert len(printed.split()) == 10


@pytest.mark.parametrize(
    ("analysis", "model", "parameter"),
    [(filtered, workload.MODEL, "size"), (inferred, linear_gaussian.MODEL, "rho")],
)
@pytest.mark.parametrize("workers", [2, 1])
def test_dask_workers_step_the_thetas_and_give_the_same_bits(
    client_with, tmp_path, workers, analysis, model, parameter
):
    client = client_with(workers)
    assert_equal(analysis(client, witnessed(model, parameter, tmp_path)), analysis(False))
    steps = steps_by_process(tmp_path)
    here = steps.pop(os.getpid(), 0)
    assert steps.keys() == set(client.run(os.getpid).values())
    assert sum(steps.values()) > max(10 * here, 1800)


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="is about glibc's allocator")
def test_neither_a_script_nor_a_later_worker_faults_in_the_pages_of_every_temporary(client_with):
    script = (
        "import resource; from benchmarks.speed import workload as w\n"
        "for _ in range(2):\n"
        "    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt\n"
        "    w.run(w.parameters(), w.cases())\n"
        "faults = resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before\n"
    )

    def in_a_worker():
        exec(script, names := {})
        return names["faults"]

    # A local cluster leaves Dask's setting in this process's environment.
    plain = {name: value for name, value in os.environ.items() if not name.startswith("MALLOC_")}
    filtered(client_with(1))
    client_with(0)
    counts = [
        client_with(1).submit(in_a_worker).result(),
        int(subprocess.check_output([sys.executable, "-c", script + "print(faults)"], env=plain)),
    ]
    pages_of_one_temporary_a_step = 100 * 200 * 200 * 8 // resource.getpagesize()
    assert max(counts) < pages_of_one_temporary_a_step / 2


def test_a_model_that_cannot_be_sent_runs_in_place_and_says_so(client_with, caplog):
    lock = threading.Lock()

    def transition(x, theta, t, rng):
        with lock:
            workload.transition(x, theta, t, rng)

    found = filtered(client_with(1), replace(workload.MODEL, transition=transition))
    assert_equal(found, filtered(False))
    assert "this work runs in place" in caplog.text


def test_work_stays_here_when_it_is_small_or_the_cluster_is_away(client_with):
    places, client = [], client_with(1)
    executor = DaskExecutor(lambda: client, places.append, min_work=100)

    def where(work):
        return set(executor.map(lambda _: os.getpid(), range(3), work))

    assert where(99) == {os.getpid()}
    assert where(100) == set(client.run(os.getpid).values())
    client_with(0)
    assert where(100) == {os.getpid()}
    client = None
    assert where(100) == {os.getpid()}
    assert places == ["dask", "fallback", "fallback"]
