"""The newest Rt on feeds with delays and incomplete counts, beside the Cori estimator.

python -m benchmarks.nowcast [FEEDS]
"""

import sys

import numpy as np
from scipy import stats

from benchmarks.feeds import GENERATION, make_feed, wandering_rt
from osmc.schemas.tracking import ModelSettings, TrackingSettings
from osmc.surveillance.journal import Journal
from osmc.surveillance.tracking.tracker import Tracker

DAYS = (60, 85, 110)
LEVELS = np.array([0.05, 0.95])


def cori(counts, window=7):
    """EpiEstim's defaults: a week's window and a gamma prior with mean and SD 5."""
    pressure = np.convolve(counts, np.append(0, GENERATION))[: len(counts)]
    rate = 1 / 5 + pressure[-window:].sum()
    return stats.gamma(1 + counts[-window:].sum(), scale=1 / rate).ppf(LEVELS)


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
            journal, intervals = Journal(feed.name, feed.observations(today)), {}
            for name, tracker in trackers.items():
                fit = tracker.catch_up(journal, particles[name])
                particles[name], rt = fit.state, fit.states().samples["rt"]
                intervals[name] = np.quantile(rt, LEVELS)
            intervals["Cori"] = cori(feed.counts(today))
            intervals["Cori, without the last week"] = cori(feed.counts(today)[:-7])
            intervals["Cori, on final counts"] = cori(feed.known[: today + 1, -1])
            for name, (low, high) in intervals.items():
                rows.setdefault(name, []).append((low, high, feed.rt[today]))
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
    print(f"{'':28} coverage  interval score  bias of log Rt")
    for method, (coverage, score, bias) in study(count).items():
        print(f"{method:28} {coverage:8.1%} {score:15.2f} {bias:15.2f}")
