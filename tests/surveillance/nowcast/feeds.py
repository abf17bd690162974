"""Feeds whose reporting delay is known."""

import numpy as np

from osmc.schemas.observation import Observation
from tests.surveillance.streams import day

SHARES = [0.3, 0.6, 0.9, 1.0]


def known(means, shares=SHARES, seed=0):
    """(dates, ages): each date's count as it stood at each age."""
    rng = np.random.default_rng(seed)
    return rng.multinomial(rng.poisson(means), np.diff(shares, prepend=0)).cumsum(axis=1)


def released(table, releases=None, **fields):
    """What changed at each release, which by default comes every day."""
    observations, before = [], {}
    for today in releases or range(len(table)):
        for date in range(today + 1):
            count = int(table[date, min(today - date, table.shape[1] - 1)])
            if before.get(date) != count:
                observations.append(Observation("a", day(date), count, as_of=day(today), **fields))
            before[date] = count
    return observations
