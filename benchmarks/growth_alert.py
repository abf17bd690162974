"""The growth alert's false alarms and delay, on streams that are level and then grow.

python -m benchmarks.growth_alert [STREAMS]
"""

import sys

import numpy as np

from benchmarks.feeds import START, make_feed
from osmc.schemas.results import AlertEvent
from osmc.schemas.tracking import TrackingSettings
from osmc.surveillance.fitting import fit

WARM_UP, GROWTH_DAYS = 14, 40


def study(streams, level, rt, days=365, settings=None):
    """False alarms in a year at Rt = 1, and the days from each rise in Rt to its alert."""
    path = np.append(np.ones(WARM_UP + days), np.full(GROWTH_DAYS, rt))
    false_alarms, delays = 0, []
    for number in range(streams):
        rng = np.random.default_rng([level, number])
        feed = make_feed(f"feed {number}", path, rng, late=False, level=level)
        events = fit(feed.observations(len(path) - 1), settings or TrackingSettings())
        starts = [
            (event.date - START).days - WARM_UP - days
            for event in events
            if isinstance(event, AlertEvent) and event.rule == "growth" and event.active
        ]
        false_alarms += sum(start < 0 for start in starts)
        delays.append(min((start for start in starts if start >= 0), default=np.inf))
    return false_alarms / (streams * days / 365), delays


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 15
    print(f"{count} streams a row, each level for a year")
    print("cases a day  new Rt  false alarms a year  median delay  missed")
    for level, rt in (10, 1.3), (100, 1.3), (1000, 1.3):
        false_alarms, delays = study(count, level, rt)
        print(
            f"{level:11} {rt:7} {false_alarms:20.2f} {np.median(delays):13.0f} "
            f"{np.isinf(delays).sum():7}",
            flush=True,
        )
