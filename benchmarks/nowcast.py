"""Rt on feeds with delays and incomplete counts, beside the Cori estimator in careful hands.

    python -m benchmarks.nowcast [FEEDS]

Cori is given a chain-ladder nowcast with its noise. Its newest window measures transmission `SHIFT`
days before the newest count, so both methods are judged on that day as well as on the newest.
"""

import sys

import numpy as np

from benchmarks.feeds import DELAY, GENERATION, make_feed, wandering_rt
from osmc.inference.smc2.posterior import draw_particles, rt_histories
from osmc.schemas.tracking import ModelSettings, TrackingSettings
from osmc.surveillance.journal import Journal
from osmc.surveillance.tracking.tracker import Tracker

DAYS = (60, 85, 110)
LEVELS = np.array([0.05, 0.95])
WINDOW, DRAWS = 7, 1000
SHIFT = round(DELAY @ np.arange(1, len(DELAY) + 1) + WINDOW // 2)


def chain_ladder(feed, today, rng):
    """(draws, days): final counts, with the errors that the method made on complete dates."""
    ages = feed.known.shape[1] - 1
    complete = feed.known[: today + 1 - ages][-42:]
    shares = complete.sum(axis=0) / complete[:, -1].sum()
    errors = (complete[:, -1:] + 0.5) / (complete / shares + 0.5)
    age = np.minimum(today - np.arange(today + 1), ages)
    drawn = errors[rng.integers(len(errors), size=(DRAWS, today + 1)), age]
    return (feed.counts(today) / shares[age] + 0.5) * drawn - 0.5


def cori(counts, rng):
    """EpiEstim's defaults, a week's window and a gamma prior with mean and SD 5, for each draw."""
    counts = np.broadcast_to(counts, (DRAWS, counts.shape[-1]))
    weights = np.convolve(np.ones(WINDOW), np.append(0, GENERATION))[::-1]
    rate = 1 / 5 + counts[:, -len(weights) :] @ weights
    return np.quantile(rng.gamma(1 + counts[:, -WINDOW:].sum(axis=1), 1 / rate), LEVELS)


def interval_score(low, high, truth):
    return high - low + 20 * (np.maximum(low - truth, 0) + np.maximum(truth - high, 0))


def study(feeds, days=DAYS, seed=0):
    """For each method: the coverage of its 90% interval, its interval score and its bias."""
    trackers = {
        "osmc": Tracker(TrackingSettings()),
        "osmc, correction off": Tracker(TrackingSettings(model=ModelSettings(settle_days=0))),
    }
    rows = {}
    for number in range(feeds):
        rng = np.random.default_rng([seed, number])
        feed = make_feed(f"feed {number}", wandering_rt(max(days) + 1, rng), rng)
        particles = dict.fromkeys(trackers)
        for today in days:
            journal, now, then = Journal(feed.name, feed.observations(today)), {}, {}
            for name, tracker in trackers.items():
                fit = tracker.catch_up(journal, particles[name])
                particles[name], state = fit.state, fit.snapshots.newest.state
                now[name] = np.quantile(fit.states().samples["rt"], LEVELS)
                history = rt_histories(state, draw_particles(state, fit.spec)[1])
                then[name] = np.quantile(history[-1 - SHIFT], LEVELS)
            for name, counts in {
                "Cori, with a nowcast": chain_ladder(feed, today, rng),
                "Cori, on final counts": feed.known[: today + 1, -1],
            }.items():
                now[name] = then[name] = cori(counts, rng)
            for ago, intervals in (0, now), (SHIFT, then):
                for name, (low, high) in intervals.items():
                    row = low, high, feed.rt[today - ago]
                    rows.setdefault(f"{ago} days ago: {name}", []).append(row)
    results = {}
    for name, table in rows.items():
        low, high, truth = np.array(table).T
        covered = (low <= truth) & (truth <= high)
        bias = np.log(np.sqrt(low * high) / truth).mean()
        results[name] = covered.mean(), interval_score(low, high, truth).mean(), bias
    return results


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    print(f"{count} feeds, each judged on days {DAYS}")
    print(f"{'':36} coverage  interval score  bias of log Rt")
    for method, (coverage, score, bias) in study(count).items():
        print(f"{method:36} {coverage:8.1%} {score:15.2f} {bias:15.2f}")
