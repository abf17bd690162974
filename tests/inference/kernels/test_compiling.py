import os
import platform
import subprocess
import sys

import numba
import numpy as np
import pytest
from scipy import stats

from benchmarks.speed import workload
from osmc.inference import kernels
from osmc.inference.kernels import compiling, quasi
from osmc.inference.model.rng import Rng, row_keys


def doubled(x):
    return 2 * x


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(compiling, "cache_folder", lambda: tmp_path / "cache" / "kernels")
    return compiling.cache_folder()


def was_cached():
    fresh = compiling.kernel(doubled)
    assert fresh(4) == 8
    return bool(fresh.stats.cache_hits)


def test_a_warm_cache_serves_without_being_written(folder, monkeypatch):
    assert not was_cached()

    def refuse(*_, **__):  # permissions would not stop root
        raise OSError(30, "Read-only file system")

    monkeypatch.setattr("os.mkdir", refuse)
    monkeypatch.setattr("os.replace", refuse)
    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    stamps = {path: path.stat().st_mtime_ns for path in folder.iterdir()}
    assert was_cached()
    assert stamps == {path: path.stat().st_mtime_ns for path in folder.iterdir()}


def test_kernels_work_with_nowhere_to_cache_them(folder):
    folder.parent.write_text("a file where the folder should be")
    assert not was_cached()
    assert not was_cached()


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_truncated_cache_file_is_replaced(folder, pattern):
    assert not was_cached()
    (path,) = folder.glob(pattern)
    path.write_bytes(path.read_bytes()[:40])
    assert not was_cached()
    assert was_cached()


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names an x86 CPU")
def test_an_older_cpu_gets_its_own_code_and_the_same_counts():
    script = (
        "from osmc.inference.kernels.compiling import cache_folder\n"
        "from osmc.inference.model.rng import Rng, row_keys\n"
        "print(cache_folder().name)\n"
        "print(Rng(row_keys(60, 1), 999).binomial([[2 * n] for n in range(60)], 0.3).sum())"
    )
    older = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": ""}
    printed = subprocess.check_output([sys.executable, "-c", script], env=os.environ | older)
    name, total = printed.decode().split()
    assert name != compiling.cache_folder().name
    levels = Rng(row_keys(60, 1), 999).uniform()
    assert float(total) == stats.binom.ppf(levels, 2 * np.arange(60)[:, None], 0.3).sum()


def test_warming_up_leaves_nothing_to_compile():
    kernels.warm_up()
    modules = [module for module in vars(kernels).values() if type(module) is type(os)]
    public = {
        value
        for module in modules
        for name, value in vars(module).items()
        if isinstance(value, numba.core.dispatcher.Dispatcher)
        and value.targetoptions.get("nogil")
        and name[0] != "_"
        and value.__module__ != quasi.__name__  # only other kernels call these
        and name != "invert_row"
    }
    workload.run(workload.parameters(), workload.cases(), filters=2, particles=10)
    assert len(public) > 10
    assert {len(kernel.signatures) for kernel in public} == {1}
