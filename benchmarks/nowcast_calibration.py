"""Whether nowcasts are calibrated, on simulated feeds whose reporting delay is known and steady.

    python -m benchmarks.nowcast_calibration [FEEDS]

Each feed is judged once, so the randomised probability integral transforms (PITs) in one row are
independent. For calibrated nowcasts they are uniform, and the Kolmogorov–Smirnov p-value is too.
"""

import datetime as dt
import sys

import numpy as np
from scipy import stats

from benchmarks.feeds import START, Feed, make_feed, wandering_rt
from osmc.schemas.tracking import TrackingSettings
from osmc.surveillance.journal import Journal
from osmc.surveillance.tracking.tracker import Tracker

DAYS = 70
DELAY = stats.nbinom(1.5, 0.3).pmf(np.arange(22))
"""A mean of 3.5 days, with a sixth of cases reported on the day."""
PERIODS = {
    "the newest day": (0, 1),
    "two days before": (2, 1),
    "a week before": (7, 1),
    "the last 7 days": (0, 7),
    "the 7 days before": (7, 7),
}
"""How many days before the release each ends, and its length."""


def late_feed(name, level, rng, days=DAYS):
    """Cases whose last week has about `level` a day."""
    rt = wandering_rt(days, rng) ** 0.5
    cases = make_feed(name, rt, rng, late=False, level=4 * max(level, 300)).known[:, 0]
    cases = rng.binomial(cases, min(level / cases[-7:].mean(), 1))
    return Feed(name, rt, rng.multinomial(cases, DELAY / DELAY.sum()).cumsum(axis=1))


def pits(level, feeds, settings, days=DAYS):
    """(feeds, periods)."""
    tracker, today, table = Tracker(settings), days - 1, []
    periods = [(START + dt.timedelta(today - ago), n) for ago, n in PERIODS.values()]
    for number in range(feeds):
        rng = np.random.default_rng([level, number])
        feed = late_feed(f"feed {number}", level, rng, days)
        fit = tracker.catch_up(Journal(feed.name, feed.observations(today)))
        draws, finals = fit.forecast(periods)["cases"], feed.known[:, -1]
        truth = np.array([[finals[: days - ago][-n:].sum()] for ago, n in PERIODS.values()])
        ties = rng.random(len(truth)) * (draws == truth).mean(axis=1)
        table.append((draws < truth).mean(axis=1) + ties)
    return np.array(table)


def main(feeds=200):
    print(f"{'':34} mean  in 50%  in 95%  KS p-value")
    for level in 3, 3000:
        for name, own in zip(PERIODS, pits(level, feeds, TrackingSettings()).T, strict=True):
            half, most = (np.mean(abs(own - 0.5) <= share / 2) for share in (0.5, 0.95))
            p = stats.kstest(own, "uniform").pvalue
            print(f"{level:5} a day, {name:20} {own.mean():5.2f} {half:7.0%} {most:7.0%} {p:11.3f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
