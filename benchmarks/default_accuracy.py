"""The tracker's error against exact SMC² at its default settings, and with twice the θ-particles.

    python -m benchmarks.default_accuracy [--streams 8] [--seeds 3] [--release COMMIT]

Both sides run `osmc fit` with `memory_days = 0`, since a fading memory has another target by
design. Errors are root mean squares over the dates from the 30th, in exact posterior SDs.
"""

import argparse
import json
import os
import resource
import tempfile
from pathlib import Path

import msgspec
import numpy as np

from benchmarks.feeds import make_feed, wandering_rt
from tests.releases import Release, python

DAYS, FIRST = 150, 30
EXACT = "window = 0\nn_theta = 1200\nn_moves = 3"


def write_feeds(path, streams):
    with path.open("wb") as file:
        for number in range(streams):
            rng = np.random.default_rng([number, 1])
            feed = make_feed(f"feed {number}", wandering_rt(DAYS, rng), rng, late=False)
            for each in feed.observations(DAYS - 1):
                each = msgspec.structs.replace(each, as_of=None, population=2_000_000)
                file.write(msgspec.json.encode(each) + b"\n")


def fit(folder, inference, seed, run=python):
    """Means and SDs, as (2, streams, dates, Rt and the parameters); and the CPU seconds."""
    (config := folder / "osmc.toml").write_text(f"[inference]\nmemory_days = 0\n{inference}")
    before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
    flags = "--json", "--config", config, "--seed", seed
    events = map(json.loads, run("-m", "osmc", "fit", folder / "feeds.jsonl", *flags).splitlines())
    rows = [[e["rt"], *e["parameters"].values()] for e in events if e["type"] == "posterior"]
    table = np.array([[[each[key] for each in row] for row in rows] for key in ("mean", "sd")])
    seconds = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before
    return table.reshape(2, -1, DAYS, table.shape[2])[:, :, FIRST:], seconds


def describe(name, runs, exact):
    means, sds = np.stack([table for table, _ in runs], axis=1)
    squares = np.square((means - exact[0]) / exact[1]).mean(axis=2)
    widths = np.exp(np.log(sds / exact[1]).mean(axis=(0, 1, 2)))
    cells = []
    for part in squares[..., 0], squares[..., 1:].mean(axis=2):
        error = np.sqrt(part.mean())  # its standard error is from the seeds and the streams
        cells.append(f"{error:.3f} ± {part.std() / np.sqrt(part.size) / (2 * error):.3f}")
    cpu = np.mean([seconds for _, seconds in runs])
    print(
        f"{name:22}{cells[0]:16}{widths[0]:<10.3f}{cells[1]:18}{widths[1:].mean():<8.3f}{cpu:.1f}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--streams", type=int, default=8)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the exact run")
    parser.add_argument("--release", metavar="COMMIT", help="also run this release")
    parser.add_argument(
        "--set", action="append", metavar="TOML", help="lines of [inference] to try"
    )
    options = parser.parse_args()
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # so that no child's time is missed
    with tempfile.TemporaryDirectory() as name:
        write_feeds((folder := Path(name)) / "feeds.jsonl", options.streams)
        kept = (options.keep or folder) / f"exact-{options.streams}.npy"
        if not kept.exists():
            np.save(kept, fit(folder, EXACT, 1000)[0])
        rows = [
            (lines or "defaults", lines, python) for lines in options.set or ("", "n_theta = 400")
        ]
        if options.release:
            rows.append((options.release, "", Release(options.release, folder).python))
        print(f"{'':22}{'Rt error':16}{'Rt width':10}{'parameter error':18}{'width':8}CPU s")
        for title, lines, run in rows:
            runs = [fit(folder, lines, seed, run) for seed in range(options.seeds)]
            describe(" ".join(title.split()), runs, np.load(kept))


if __name__ == "__main__":
    main()
