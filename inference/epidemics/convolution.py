"""A flow convolved with a delay, carried as the expected numbers that are due on each coming day.

Each day costs a state, so a distribution's thin tail is not followed day by day. It is one pool
that empties geometrically, with the tail's own probability and mean.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from osmc.inference.arrays import Floats
from osmc.inference.epidemics.delays import (
    LONGEST_DAYS,
    DelaySpec,
    daily_probabilities,
    parse_delay,
    still_to_come,
)
from osmc.inference.model.functions import exp, log
from osmc.inference.model.namespaces import Parameters, States
from osmc.inference.model.tracing import traceable

TAIL = 0.04
"""The probability of the days that are pooled."""


class Weights(NamedTuple):
    """Each is a number, or a column if the delay is uncertain.

    Attributes:
        by_day: The probabilities of 0, 1, 2… days, and last of the whole tail.
        release: The share of the tail's pool that leaves it in a day.
    """

    mean: Any
    release: Any
    by_day: list[Any]

    def steady(self, growth: Any) -> list[Any]:
        """The states under steady growth, if the next day's flow is 1."""
        before = exp(-growth)
        # A fall faster than the pool's own decay has no steady state, hence the bound.
        leaving = np.maximum(1 - before * (1 - self.release), 0.1 * self.release)
        states = [before * self.by_day[-1] / leaving]
        due = states[0] * self.release
        for weight in self.by_day[-2:0:-1]:
            states.append(due := (due + weight) * before)
        return states[::-1]

    def gain(self, growth: Any) -> Any:
        """What comes out for each that goes in on the same day, under steady growth."""
        return self.by_day[0] + self.steady(growth)[0]

    def growth(self, rt: Any, steps: int = 4) -> Any:
        """Solve the Euler–Lotka equation, rt · gain(growth) = 1, by the secant method."""
        target = log(np.maximum(rt, 1e-9))
        last: Any
        last_value: Any
        growth, last, last_value = target / self.mean, 0.0, 0.0
        for _ in range(steps):
            value = -log(self.gain(growth))
            moved, rise = growth - last, value - last_value
            slope = (moved * rise + 1e-20 * self.mean) / (moved * moved + 1e-20)
            growth, last, last_value = growth + (target - value) / slope, growth, value
        return growth


@traceable
def _row(table: Floats, index: Any) -> Any:
    return table[int(index)]


class Convolution:
    """The names of its states start with `name`, and of its uncertain parameters with `delay`."""

    def __init__(self, name: str, delay: str, spec: DelaySpec, first_day: int = 0) -> None:
        self.probabilities = daily_probabilities(spec, first_day)
        self._delay, self._first_day = parse_delay(spec, first_day), first_day
        later = 1 - self.probabilities.cumsum()
        pooled = TAIL if self._delay.has_tail else 0.0
        self._days = max(2, 1 + int(np.count_nonzero(later[:-1] > pooled)))
        self.states = [*(f"{name}_due{day}" for day in range(1, self._days)), f"{name}_due_later"]
        self.priors = {f"{delay}_{key}": prior for key, prior in self._delay.priors.items()}
        self._table = traceable(self._table_for)
        self._remembered = functools.lru_cache(maxsize=4)(self._tabulate)

    def weights(self, theta: Parameters) -> Weights:
        table = self._table(*(theta[name] for name in self.priors))
        mean, release, *by_day = (_row(table, index) for index in range(self._days + 3))
        return Weights(mean, release, by_day)

    def mean(self, theta: Parameters) -> Any:
        return _row(self._table(*(theta[name] for name in self.priors)), 0)

    def start(self, x: States, theta: Parameters, flow: Any, growth: Any) -> Any:
        """Fill as if steady growth had led up to the first step's `flow`; give what comes out."""
        weights = self.weights(theta)
        for state, due in zip(self.states, weights.steady(growth), strict=True):
            x[state] = due * flow
        return x[self.states[0]] + weights.by_day[0] * flow

    def step(self, x: States, theta: Parameters, flow: Any) -> Any:
        """Put in a day's flow, and give what comes out on that day."""
        _, release, by_day = self.weights(theta)
        *days, pool = self.states
        out, released = x[days[0]] + by_day[0] * flow, x[pool] * release
        for day, state in enumerate(days, 1):
            x[state] = (x[days[day]] if day < len(days) else released) + by_day[day] * flow
        x[pool] = x[pool] - released + by_day[-1] * flow
        return out

    def _table_for(self, *columns: Floats) -> Floats:
        # Special functions are slow, and one block of θs asks for its weights many times.
        return self._remembered(*(np.asarray(column, float).tobytes() for column in columns))

    def _tabulate(self, *columns: bytes) -> Floats:
        """The parts of `Weights`, along the first axis."""
        days: Floats
        days, given = np.arange(self._days + 1.0), {}
        if columns:
            days = days.reshape(-1, 1, 1)
            values = (np.frombuffer(column).reshape(-1, 1) for column in columns)
            given = dict(zip(self._delay.priors, values, strict=True))
        later, beyond = still_to_come(self._delay.excess(days, given), self._first_day)
        wait = np.clip(beyond / np.maximum(later[-1], 1e-12), 0, LONGEST_DAYS)
        by_day = np.maximum(-np.diff(later, axis=0, prepend=1.0, append=0.0), 0.0)
        return np.array([sum(later) + beyond, 1 / (1 + wait), *by_day])
