"""One core: the filters of the built-in SEIR at the service's size, a day at a time and in one run.

python -m benchmarks.speed.filter_step
"""

from dataclasses import replace

import numpy as np

import osmc
from benchmarks.speed.filter_speed import race
from osmc.inference.executors import IN_PLACE
from osmc.inference.filtering.tasks import FilterTask, run
from osmc.inference.model.rng import row_keys
from osmc.inference.model.series import make_series

THETAS, PARTICLES, LAGS, DAYS = 200, 64, 22, 60


def job_for(population, count):
    model = osmc.builtin_model("seir", population=population, first_count=count)
    rng = np.random.default_rng(0)
    theta = {
        name: np.full(THETAS, prior) if np.isscalar(prior) else prior.ppf(rng.random(THETAS))
        for name, prior in model.prior.items()
    }
    series, _ = make_series(model, rng.poisson(count, DAYS), None, 1)
    return FilterTask(model, theta, row_keys(THETAS, 0), series, PARTICLES, lags=LAGS)


def day_by_day(task):
    filters = None
    for day in range(DAYS):
        today = replace(task, series=task.series.between(day, day + 1), keys=row_keys(THETAS, day))
        filters = run(replace(today, start=filters), IN_PLACE).filters


def main():
    print(f"{THETAS} θ × {PARTICLES} particles, ns per particle-step")
    print("population  daily count  in one run  a day at a time  ratio")
    for population, count in (10_000, 1), (1_000_000, 20), (40_000_000, 2_000):
        task = job_for(population, count)
        contenders = {
            "whole": lambda _, task=task: run(task, IN_PLACE),
            "daily": lambda _, task=task: day_by_day(task),
        }
        seconds, _ = race(contenders, 9)
        whole, daily = (np.median(s) * 1e9 / (THETAS * PARTICLES * DAYS) for s in seconds.values())
        print(f"{population:10,} {count:12,} {whole:11.1f} {daily:16.1f} {daily / whole:6.2f}")


if __name__ == "__main__":
    main()
