"""Imported once by a fork server, so that each of many instances to be killed starts at once."""

import os
import sys
from multiprocessing import forkserver

import osmc.cli.operations.serve
import osmc.consumer.service  # noqa: F401
from osmc.cli.main import main
from osmc.inference.kernels import warm_up
from tests.consumer.harness.faults import inject

warm_up()


def whereabouts():
    """Of this process's fork server."""
    forkserver.ensure_running()
    known = vars(forkserver._forkserver)
    return {name: known[name] for name in known if name.endswith(("_address", "_authkey"))}


def run(arguments, log, fault, server=None):
    # The instance's children come from the same server, since one of its own would take seconds.
    if server:
        vars(forkserver._forkserver).update(server, ensure_running=lambda: None)
    with log.open("a") as output:
        os.dup2(output.fileno(), sys.stderr.fileno())
    if fault is not None:
        inject(fault)
    sys.argv[1:] = arguments
    main()
