"""What a stream's history costs the tracker, in CPU time: `python -m benchmarks.speed.history`."""

import time

import numpy as np
from msgspec.structs import replace

from benchmarks.feeds import START, make_feed
from osmc.schemas.tracking import TrackingSettings
from osmc.surveillance.journal import Journal
from osmc.surveillance.tracking.tracker import Tracker

NEW_DAYS = 41


def observations(days, seed):
    """Four waves a year, so that each year is about as hard as the next."""
    rt = np.exp(0.2 * np.cos(2 * np.pi * np.arange(days) / 91) - 0.004)
    feed = make_feed("a", rt, np.random.default_rng(seed), late=False, level=200)
    earlier = START - START.replace(year=2000)
    return [
        replace(each, date=each.date - earlier, as_of=None, population=10**7)
        for each in feed.observations(days - 1)
    ]


def measure(tracker, days, seed):
    """The seconds to fit so many days, and the median for each day after them."""
    history = observations(days + NEW_DAYS, seed)
    journal, started = Journal("a", history[:days]), time.process_time()
    update = tracker.update(journal)
    whole, each = time.process_time() - started, []
    for observation in history[days:]:
        journal.add(observation)
        started = time.process_time()
        update = tracker.update(journal, update.state)
        each.append(time.process_time() - started)
    return whole, np.median(each)


if __name__ == "__main__":
    tracker = Tracker(TrackingSettings())
    measure(tracker, 30, 0)
    years = np.array([measure(tracker, 365, seed) for seed in range(5)])
    (year, day), (decade, late_day) = np.median(years, axis=0), measure(tracker, 3650, 0)
    print(f"A year: {year:.2f} s. The next day: {day * 1e3:.1f} ms")
    print(f"Refitting the year beside its next day: {np.median(years[:, 0] / years[:, 1]):.0f}×")
    print(f"Ten years: {decade:.1f} s, {decade / year:.1f}× one. Next day: {late_day * 1e3:.1f} ms")
