"""One core: user-written models in osmc, beside the same filters in NumPy and in other libraries.

python -m benchmarks.speed.filter_speed [--avx2] [--rounds N]
"""

import argparse
import os
import subprocess
import sys
import time

import numpy as np
from scipy import special

from benchmarks.speed import peer_filters, plain_filter, sirs, workload

# Both libraries read these as they load. NumPy loses its AVX-512 loops too, as on such a CPU.
AVX2_ONLY = {
    "NUMBA_CPU_NAME": "x86-64-v3",
    "NUMBA_CPU_FEATURES": "",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
}


def race(contenders, rounds, clock=time.process_time):
    """Each one's seconds and results. They take turns, so that other load hits them alike."""
    seconds, results = {name: [] for name in contenders}, {name: [] for name in contenders}
    for seed in range(rounds + 1):
        for name, run in contenders.items():
            start = clock()
            result = run(seed)
            if seed:  # the first round compiles
                seconds[name].append(clock() - start)
                results[name].append(result)
    return {name: np.array(each) for name, each in seconds.items()}, results


def compare(title, contenders, days, rounds):
    seconds, results = race(contenders, rounds)
    print(f"\n{title}: 200 filters of 200 particles, {days} days")
    print(f"{'':10} ns/particle-step   time / osmc's (range)   log-likelihood")
    for name, times in seconds.items():
        ratios, estimates = times / seconds["osmc"], np.concatenate(results[name])
        shares = special.softmax(estimates)
        mean, error = (
            special.logsumexp(estimates, b=1 / len(shares)),
            shares.std() * len(shares) ** 0.5,
        )
        cost = np.median(times) * 1e9 / (200 * 200 * days)
        ratio = f"{np.median(ratios):.1f} ({ratios.min():.1f} to {ratios.max():.1f})"
        print(f"{name:10} {cost:16.1f} {ratio:>23} {mean:11.2f} ± {error:.2f}")


def _seeded(theta, ys, **filters):
    return {name: lambda seed, run=run: run(theta, ys, seed=seed) for name, run in filters.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--avx2", action="store_true", help="leave AVX-512 unused")
    parser.add_argument("--rounds", type=int, default=7)
    options = parser.parse_args()
    if options.avx2 and not AVX2_ONLY.items() <= os.environ.items():
        sys.exit(subprocess.call([sys.executable, *sys.orig_argv[1:]], env=os.environ | AVX2_ONLY))
    peers = {} if options.avx2 else peer_filters.installed()
    for population, ys in (1_000_000, workload.cases()), (1_000, workload.small_cases()):
        theta = workload.parameters(population)
        contenders = _seeded(theta, ys, osmc=workload.run, NumPy=plain_filter.run)
        contenders |= {name: peer(theta, ys) for name, peer in peers.items()}
        compare(f"SEIR, population {population:,}", contenders, len(ys), options.rounds)
    ys = sirs.cases()
    contenders = _seeded(sirs.PARAMETERS, ys, osmc=sirs.run, NumPy=sirs.plain_run)
    compare("SIRS, resampled at every step", contenders, len(ys), options.rounds)


if __name__ == "__main__":
    main()
