"""A user's model that goes wrong on one particular count, for as long as a file says so."""

from msgspec.structs import replace

TRIGGER = 7
"""Far below any count that `outbreaks` gives."""

_SOURCE = """
import ctypes
import os
import time
from pathlib import Path

import numpy as np
from scipy import stats

import osmc

FOLDER = Path({folder!r})


def initial(x, theta, rng):
    x.level = 4.0


def transition(x, theta, t, rng):
    x.level = x.level + theta.sigma * rng.normal()


def log_likelihood(x, theta, y):
    if np.any(y == {trigger}):
        if (FOLDER / "fail").exists():
            raise RuntimeError("the model is in a mood")
        if (FOLDER / "crash").exists():
            os._exit(3)
        if (FOLDER / "freeze").exists():
            (FOLDER / f"stalled-{{os.getpid()}}").touch()
            ctypes.PyDLL(None).sleep(3600)  # Which holds the GIL.
        while (FOLDER / "stall").exists():
            (FOLDER / f"stalled-{{os.getpid()}}").touch()
            time.sleep(0.05)
    return osmc.negbin_logpdf(y, osmc.exp(x.level), 10.0)


model = osmc.Model(
    states=["level"],
    initial=initial,
    transition=transition,
    log_likelihood=log_likelihood,
    prior={{"sigma": stats.lognorm(0.5, scale=0.1)}},
)
"""


class MoodyModel:
    def __init__(self, folder):
        self._folder = folder
        self.path = folder / "moody.py"
        self.path.write_text(_SOURCE.format(folder=str(folder), trigger=TRIGGER))
        self.name = f"{self.path}:model"

    def provoke(self, observations):
        """The observations, with the last count changed to the one that sets the model off."""
        return [*observations[:-1], replace(observations[-1], value=TRIGGER)]

    def stall(self):
        for sign in self._folder.glob("stalled-*"):
            sign.unlink()
        (self._folder / "stall").touch()

    def fail(self):
        (self._folder / "fail").touch()

    def crash(self):
        (self._folder / "crash").touch()

    def freeze(self):
        (self._folder / "freeze").touch()

    def calm(self):
        for mood in ("stall", "fail", "crash", "freeze"):
            (self._folder / mood).unlink(missing_ok=True)

    def is_stalled(self):
        """The ids of the processes in which it has stalled."""
        return {int(path.name.split("-")[1]) for path in self._folder.glob("stalled-*")}
