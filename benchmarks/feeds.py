"""Simulated surveillance feeds, from a renewal process that is none of osmc's models."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
from scipy import stats

from osmc.schemas.observation import Observation

START = dt.date(2021, 1, 4)
BURN_IN = 40


def discrete_gamma(mean, sd, days=30):
    """The chances of 1 to `days` days."""
    edges = np.append(0, np.arange(days) + 1.5)
    chances = np.diff(stats.gamma((mean / sd) ** 2, scale=sd**2 / mean).cdf(edges))
    return chances / chances.sum()


GENERATION = discrete_gamma(5.0, 2.8)
DELAY = discrete_gamma(5.5, 3.5)
"""From infection to the date under which a case is counted."""


@dataclass(frozen=True)
class Feed:
    """`known[t, a]` is the count for day t as it stood `a` days later."""

    name: str
    rt: np.ndarray
    known: np.ndarray

    def counts(self, today):
        days = np.arange(today + 1)
        return self.known[days, np.minimum(today - days, self.known.shape[1] - 1)]

    def observations(self, today):
        """Every vintage published up to `today`."""
        observations = []
        for day in range(today + 1):
            vintages = self.known[day, : today - day + 1]
            for age in np.flatnonzero(np.diff(vintages, prepend=-1)):
                date, as_of = START + dt.timedelta(day), START + dt.timedelta(day + int(age))
                observations.append(Observation(self.name, date, int(vintages[age]), as_of=as_of))
        return observations


def wandering_rt(days, rng):
    """Waves of one to four months, a random walk, and now and then a sudden change."""
    t = np.arange(days)
    wave = rng.uniform(0.05, 0.3) * np.sin(2 * np.pi * (t / rng.uniform(30, 120) + rng.random()))
    steps = rng.normal(0, 0.015, days) + rng.normal(0, 0.2, days) * (rng.random(days) < 1 / 50)
    walk = np.zeros(days)
    for day in t[1:]:
        walk[day] = 0.96 * walk[day - 1] + steps[day]
    return np.exp(wave + walk)


def renewal(rt, level, rng):
    """Each day's infections, after `BURN_IN` days at `level`."""
    infections = np.full(BURN_IN + len(rt), level, float)
    for day, now in enumerate(rt, BURN_IN):
        # Without the imports, chance would end a small epidemic whose Rt is 1.
        pressure = GENERATION @ infections[day - 30 : day][::-1]
        infections[day] = rng.poisson(now * pressure + 0.1)
    return infections


def delayed(infections, chances):
    return np.convolve(infections, np.append(0, chances))[BURN_IN : len(infections)]


def make_feed(name, rt, rng, late=True, level=None):
    """Cases for a path of Rt, with weekdays and overdispersion. `late` ones trickle in."""
    level = level or np.exp(rng.uniform(np.log(30), np.log(900)))
    mean = 0.3 * delayed(renewal(rt, level / 0.3, rng), DELAY)
    weekdays = np.exp(rng.normal(0, rng.uniform(0, 0.25), 7))
    mean *= np.resize(weekdays / weekdays.mean(), len(mean))
    size = 1 / rng.uniform(0.003, 0.04)
    cases = rng.poisson(rng.gamma(size, mean / size))
    if not late:
        return Feed(name, rt, cases[:, None])
    waits = rng.uniform(1.0, 4.0) * np.exp(rng.normal(0, 0.15, (len(rt), 1)))
    chances = (waits / (1 + waits)) ** np.arange(15)
    arrivals = rng.multinomial(cases, chances / chances.sum(axis=1, keepdims=True))
    return Feed(name, rt, arrivals.cumsum(axis=1))
