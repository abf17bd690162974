"""Ten simulated years of daily counts: does a step still cost the same, and is the posterior alive?

    python -m benchmarks.endurance

The model is the built-in SEIR, at the tracker's default settings. Waves cost more than lulls, so
the years are compared in the sum over several streams. Exits with 1 if year ten takes over 1.2
times the time or memory of year two, or if a posterior has collapsed.
"""

import argparse
import dataclasses
import sys
import time

import numpy as np

import osmc
from benchmarks.accuracy import Meter
from benchmarks.interval_coverage import tracker_settings


def size_of(value):
    """The bytes of every array that a state keeps alive, with a view counted as its whole base."""
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict | tuple):
        return sum(map(size_of, value.values() if isinstance(value, dict) else value))
    if isinstance(value, np.ndarray):
        return size_of(value.base) if isinstance(value.base, np.ndarray) else value.nbytes
    return 0


def follow(model, ys, years, seed, **settings):
    """For each year, the means of a step's CPU seconds, particle-steps and bytes; and the end."""
    meter, steps = Meter(model), []
    fit = osmc.OnlineSMC2(meter.model, seed=seed, **settings)
    for y in ys:
        started, before = time.process_time(), meter.steps
        info = fit.update(y)
        steps.append([time.process_time() - started, meter.steps - before, size_of(fit._state)])
    return np.reshape(steps, (years, -1, 3)).mean(axis=1), fit, info


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--streams", type=int, default=8)
    parser.add_argument("--no-forgetting", action="store_true", help="use memory=None")
    options = parser.parse_args()
    settings = tracker_settings() | ({"memory": None} if options.no_forgetting else {})
    model = osmc.builtin_model("seir", population=1_000_000, first_count=20)
    simulated = osmc.simulate(model, None, 3650, n=options.streams, seed=0)
    costs, errors, fewest = [], [], settings["n_theta"]
    for stream, ys in enumerate(simulated.y):
        cost, fit, info = follow(model, ys, 10, stream, **settings)
        mean, sd = fit.posterior.mean, fit.posterior.sd
        errors += [(mean[name] - simulated.theta[name][stream]) / sd[name] for name in mean]
        costs.append(cost)
        fewest = min(fewest, info.distinct_thetas)
        print(f"{stream + 1} of {options.streams}", file=sys.stderr)
    yearly = np.mean(costs, axis=0)
    print(f"{options.streams} streams, {settings}\nyear  ms a step  particle-steps  MB held")
    for year, (seconds, work, size) in enumerate(yearly, 1):
        print(f"{year:>4}{seconds * 1e3:>11.2f}{work:>16.0f}{size / 1e6:>9.2f}")
    seconds, work, size = yearly[9] / yearly[1]
    error = np.sqrt(np.mean(np.square(errors)))
    print(f"year ten over year two: time {seconds:.2f}, work {work:.2f}, memory {size:.2f}")
    print(f"at the end: at least {fewest} distinct θs; the truth is {error:.2f} SDs away (RMS)")
    return int(max(seconds, size) > 1.2 or error > 1.5 or fewest < settings["n_theta"] / 4)


if __name__ == "__main__":
    sys.exit(main())
