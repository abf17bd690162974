"""When a signal was last released, from which the ages of its counts are measured.

A release sends only what changed, so a count that it leaves out has still aged. But one correction,
or one mistyped `as_of`, says nothing of the other counts, and is no release.
"""

import numpy as np

from osmc.surveillance.counts.vintages import Vintages

RECENT_DATES = 28


def latest_release(vintages: Vintages, settle_days: int) -> int:
    """The last day that brought the newest date, or that revised many of the young ones."""
    start = int(vintages.dates.searchsorted(vintages.dates[-1] - max(2 * settle_days, 7 * 8)))
    dates, known_on = vintages.dates[start:], vintages.known_on[start:]
    firsts = np.append(0, (dates[1:] != dates[:-1]).nonzero()[0] + 1)[-RECENT_DATES:]
    first_known = known_on[firsts]
    now, latest = int(first_known[-1]), int(known_on.max())
    if np.count_nonzero(known_on == now) < 2 and len(firsts) > 1:
        lags = np.sort((first_known - dates[firsts])[:-1])
        now = min(now, int(dates[-1] + lags[len(lags) // 2]))
    if now == latest:
        return now

    days, sizes = np.unique(known_on[firsts[0] :], return_counts=True)
    usual = int(np.median(sizes[np.isin(days, first_known)]))
    young = firsts[-max(usual, 2) :]
    days, sizes = np.unique(known_on[young[0] :], return_counts=True)
    return int(days[sizes >= max(2, len(young) / 2)].max(initial=now))
