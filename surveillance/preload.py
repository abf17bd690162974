"""Imported once by the server that forks child processes, so that each of them starts at once."""

import osmc.surveillance.tracking.tracker  # noqa: F401
from osmc.inference.kernels import warm_up

warm_up()
