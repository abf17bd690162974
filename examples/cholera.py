"""From approximate samples to live tracking, on simulated cholera in three locations.

    python examples/cholera.py [FOLDER]

It simulates 16 weeks, and makes the files that a neural posterior estimator would hand over after
the first 12: samples that are biased and too wide, with their log-density. `osmc correct` repairs
them and writes a starting file. `osmc fit`, which runs the service's own tracker, carries on from
that file through the last 4 weeks.
"""

import csv
import dataclasses
import datetime as dt
import json
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy import stats

import osmc

PEOPLE = 200_000
FIRST_DATE = dt.date(2024, 1, 7)
HISTORY, WEEKS = 12, 16
R0 = {"XAA": 1.5, "XBB": 1.8, "XCC": 2.2}
SHARED = {"reported": 0.1, "fatality": 0.002}
PRIORS = {"r0": (1.7, 0.3), "reported": (0.08, 0.5), "fatality": (0.003, 0.7)}
"""The median of each lognormal prior, and the SD of its logarithm."""

# A step is a week. The sick shed doses into the water (W), which infects until the doses decay.
model = osmc.compartment_model(
    flows={
        "S -> I": lambda x, theta: theta.r0 * 0.7 * x.W / PEOPLE,
        "I -> R": 1.4,
        "R -> S": 1 / 150,
        "-> W": lambda x, theta: 1.4 * x.I,
        "W ->": 0.7,
    },
    initial={"I": 200, "W": 300, "S": PEOPLE - 200},
    reports={
        "cases": osmc.Reports("S -> I", ratio="reported", dispersion=0.05),
        "deaths": osmc.Reports("S -> I", ratio="fatality", dispersion=0.05),
    },
    rt=lambda x, theta: theta.r0 * x.S / PEOPLE,
    substeps=2,
    prior={name: stats.lognorm(sd, scale=median) for name, (median, sd) in PRIORS.items()},
)
model = dataclasses.replace(model, step_days=7)


def write_counts(folder):
    """The history as j, t, cases and deaths; and every week as the service would receive it."""
    history, live = [["j", "t", "cases", "deaths"]], [["location", "date", "signal", "value"]]
    for seed, (location, r0) in enumerate(R0.items()):
        counts = osmc.simulate(model, {"r0": r0, **SHARED}, WEEKS, seed=seed).observations
        for week in range(WEEKS):
            if week < HISTORY:
                history.append([location, week + 1, *(int(v[week]) for v in counts.values())])
            date = FIRST_DATE + dt.timedelta(weeks=week)
            live += [[location, date, signal, int(v[week])] for signal, v in counts.items()]
    for name, rows in ("observed.csv", history), ("live.csv", live):
        with (folder / name).open("w", newline="") as file:
            csv.writer(file).writerows(rows)


def write_priors(folder):
    entries = {
        name: {"distribution": "lognormal", "parameters": {"meanlog": np.log(median), "sdlog": sd}}
        for name, (median, sd) in PRIORS.items()
    }
    priors = {
        "parameters_global": {name: entries[name] for name in SHARED},
        "parameters_location": {"r0": {"location": dict.fromkeys(R0, entries["r0"])}},
    }
    (folder / "priors.json").write_text(json.dumps(priors, indent=2))


def write_samples(folder, count=1000):
    """Stands in for the neural network: 10% too high, and several times too wide."""
    truth = {f"r0_{location}": r0 for location, r0 in R0.items()} | SHARED
    rng = np.random.default_rng(1)
    guesses = {name: stats.lognorm(0.15, scale=1.1 * value) for name, value in truth.items()}
    samples = {name: guess.rvs(count, random_state=rng) for name, guess in guesses.items()}
    log_q = sum(guess.logpdf(samples[name]) for name, guess in guesses.items())
    pq.write_table(pa.table(samples), folder / "samples.parquet")
    pq.write_table(pa.table({"log_q_theta": log_q}), folder / "log_q.parquet")


def osmc_command(line, folder):
    print(f"\n$ osmc {line}", flush=True)
    subprocess.run([sys.executable, "-m", "osmc", *shlex.split(line)], cwd=folder, check=True)


def main(folder="cholera"):
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    write_counts(folder)
    write_priors(folder)
    write_samples(folder)
    name = json.dumps(f"{Path(__file__).resolve()}:model", ensure_ascii=False)
    (folder / "history.toml").write_text(f"[model]\nname = {name}\n", "utf-8")
    start = 'start = "corrected/start.json"'
    (folder / "live.toml").write_text(f"[model]\nname = {name}\n{start}\n", "utf-8")

    osmc_command(
        "correct samples.parquet --log-q log_q.parquet --priors priors.json "
        f"--observed observed.csv --first-date {FIRST_DATE} --days 7 --config history.toml "
        "--particles 64 --temper --draws 400 --out corrected",
        folder,
    )
    print("The truth:", R0, SHARED)
    osmc_command("fit live.csv --config live.toml --out live", folder)
    print(f"\nOn Kafka, from {folder}: osmc serve --config live.toml, then osmc publish live.csv")


if __name__ == "__main__":
    main(*sys.argv[1:2])
