"""Only the command may change the process that it runs in."""

import sys

from osmc.surveillance.tracking.model_files import load_model
from tests.releases import python

USE_EVERYTHING = """
import copy, ctypes, importlib, os, pkgutil, sys
import dask, distributed, numba

looked_up, find = [], ctypes.CDLL.__getitem__
ctypes.CDLL.__getitem__ = lambda library, name: looked_up.append(name) or find(library, name)
def process():
    return list(sys.path), dict(os.environ), copy.deepcopy(dask.config.config)
before = process()

import osmc
for module in pkgutil.walk_packages(osmc.__path__, "osmc."):
    importlib.import_module(module.name)
osmc.smc2(osmc.builtin_model(), None, [3, 4], n_theta=8, n_x=8, seed=1)
print(process() == before, "mallopt" in looked_up)
osmc.cli.startup.prepare_process()
print("mallopt" in looked_up or sys.platform != "linux")
"""

LAZY_MODEL = """
import osmc

def initial(x, theta, rng):
    import neighbour_of_the_model
    x.level = neighbour_of_the_model.LEVEL

model = osmc.Model(
    states=["level"],
    initial=initial,
    transition=lambda x, theta, t, rng: None,
    log_likelihood=lambda x, theta, y: osmc.poisson_logpdf(y, x.level),
    prior={"unused": 1.0},
)
"""


def test_importing_and_using_the_library_changes_no_setting_of_the_process():
    assert python("-c", USE_EVERYTHING).split() == ["True", "False", "True"]


def test_loading_a_model_leaves_the_path_alone_and_the_command_finds_its_neighbours(tmp_path):
    model, counts = tmp_path / "model.py", tmp_path / "counts.csv"
    model.write_text(LAZY_MODEL)
    (tmp_path / "neighbour_of_the_model.py").write_text("LEVEL = 4.0")
    counts.write_text("date,value\n2024-01-01,3\n2024-01-02,5\n")
    before = list(sys.path)
    load_model(str(model))
    assert sys.path == before
    assert '"level":{"mean":4.0' in python("-m", "osmc", "fit", counts, "--model", model, "--json")
