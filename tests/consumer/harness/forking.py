"""Imported once by a fork server, so that each of many instances to be killed starts at once."""

import os
import sys

import osmc.cli.operations.serve
import osmc.consumer.service  # noqa: F401
from osmc.cli.main import main
from osmc.inference.kernels import warm_up
from tests.consumer.harness.faults import inject

warm_up()


def run(arguments, log, fault):
    with log.open("a") as output:
        os.dup2(output.fileno(), sys.stderr.fileno())
    if fault is not None:
        inject(fault)
    sys.argv[1:] = arguments
    main()
