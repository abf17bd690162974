"""A daily round of `osmc backtest`, in CPU time on one core, beside the first release.

    python -m benchmarks.speed.daily_rounds [STREAMS]

Each stream has 100 days of history. In a revised feed, every release changes the last seven days.
The time for the first round alone, which fits that history, is taken away.
"""

import datetime as dt
import os
import resource
import sys
import tempfile
from pathlib import Path

import msgspec
import numpy as np

from benchmarks.feeds import START, Feed, make_feed, wandering_rt
from tests.releases import RELEASES, Release, python

HISTORY, ROUNDS = 100, 40


def write_feeds(path, streams, revised):
    with path.open("wb") as file:
        for number in range(streams):
            rng = np.random.default_rng(number)
            feed = make_feed(f"s{number}", wandering_rt(HISTORY + ROUNDS, rng), rng, late=revised)
            known = np.column_stack([feed.known[:, :7], feed.known[:, -1]])
            for each in Feed(feed.name, feed.rt, known).observations(HISTORY + ROUNDS - 1):
                as_of, population = each.as_of if revised else None, 2_000_000 + number
                each = msgspec.structs.replace(each, as_of=as_of, population=population)
                file.write(msgspec.json.encode(each) + b"\n")


def seconds(run, folder, rounds):
    days = [START + dt.timedelta(HISTORY - 1 + day) for day in range(rounds)]
    lines = [f"{day + dt.timedelta(7)},{day}\n" for day in days]
    (folder / "rounds.csv").write_text("".join(["reference_date,as_of\n", *lines]))
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    files = folder / "feeds.jsonl", "--rounds", folder / "rounds.csv", "--out", folder / "out.csv"
    run("-m", "osmc", "backtest", *files)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main(streams=8):
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as name:
        runs = Release(RELEASES[0], folder := Path(name)).python, python
        for run in runs:
            run("-c", "from osmc.inference.kernels import warm_up; warm_up()")
        for revised in False, True:
            write_feeds(folder / "feeds.jsonl", streams, revised)
            extra = [seconds(run, folder, 1 + ROUNDS) - seconds(run, folder, 1) for run in runs]
            old, new = np.array(extra) * 1e3 / (streams * ROUNDS)
            feed = "revised" if revised else "never revised"
            print(f"{feed}: {new:.1f} ms a round, beside {old:.1f} ms: {new / old:.2f}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
