"""Two cores against one, by the wall clock: run it on a machine with nothing else to do.

python -m benchmarks.speed.filter_cores [--filters N] [--rounds N]
"""

import argparse
import os
import sys
import time
from functools import partial

import numpy as np
from distributed import Client

from benchmarks.speed import workload
from benchmarks.speed.filter_speed import race
from osmc.inference.executors import local_cluster, usable_cores


def _run(filters, parallel, seed):
    theta, ys = workload.parameters(), workload.cases()
    return workload.run(theta, ys, filters, seed=seed, parallel=parallel)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--filters", type=int, nargs="+", default=[200, 2000])
    parser.add_argument("--rounds", type=int, default=7)
    options = parser.parse_args()
    if usable_cores() < 2:
        sys.exit("This needs two cores.")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    with local_cluster(2) as cluster, Client(cluster) as client:
        ways = {"one core": False, "two threads": True, "two Dask workers": client}
        for filters in options.filters:
            contenders = {name: partial(_run, filters, way) for name, way in ways.items()}
            seconds, results = race(contenders, options.rounds, time.perf_counter)
            print(f"\n{filters} filters of 200 particles, 100 days")
            print(f"{'':17} seconds      speed-up (range)   same bits")
            for name, times in seconds.items():
                gains, same = (
                    seconds["one core"] / times,
                    np.array_equal(results[name], results["one core"]),
                )
                gain = f"{np.median(gains):.2f} ({gains.min():.2f} to {gains.max():.2f})"
                print(f"{name:17} {np.median(times):7.3f} {gain:>21}   {same}")


if __name__ == "__main__":
    main()
