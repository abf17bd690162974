"""Compile ahead of time what the image would compile at each start: `precompile.py FOLDER`.

The kernels are compiled for every processor that `entrypoint` can choose, and are only ever run
for the plainest, so the machine that builds the image need have none of the others' instructions.
"""

import importlib
import multiprocessing
import os
import platform
import sys
from concurrent.futures import ProcessPoolExecutor

PROCESSORS = {"x86_64": ["x86-64-v2", "x86-64-v3", "x86-64-v4"]}
# Importing leaves bytecode, and only for the modules that a container will load.
MODULES = [
    "osmc.cli.main",
    "osmc.cli.operations.serve",
    "osmc.consumer.service",
    "distributed.cli.dask_scheduler",
    "distributed.cli.dask_worker",
    "obstore.store",
]


def run_kernels():
    """Compile by running, and return each kernel's module, name and signatures."""
    from numba.core.dispatcher import Dispatcher

    from osmc.inference.kernels import warm_up

    for module in MODULES:
        importlib.import_module(module)
    warm_up()
    return [
        (module, name, kernel.signatures)
        for module in list(sys.modules)
        if module.startswith("osmc.")
        for name, kernel in vars(sys.modules[module]).items()
        if isinstance(kernel, Dispatcher) and kernel.stats.cache_path
    ]


def compile_kernels(kernels):
    for module, name, signatures in kernels:
        for signature in signatures:
            getattr(importlib.import_module(module), name).compile(signature)


def as_processor(name, function, *arguments):
    """Numba reads its target once, so each needs a process of its own."""
    os.environ.update(NUMBA_CPU_NAME=name, NUMBA_CPU_FEATURES="")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def main(folder):
    os.environ["NUMBA_CACHE_DIR"] = folder
    plainest, *others = PROCESSORS.get(platform.machine(), ["generic"])
    kernels = as_processor(plainest, run_kernels)
    for name in others:
        as_processor(name, compile_kernels, kernels)


if __name__ == "__main__":
    main(sys.argv[1])
