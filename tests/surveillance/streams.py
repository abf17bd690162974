"""Small streams, and what a reader makes of their events."""

import dataclasses
import datetime as dt

import msgspec
import numpy as np

from osmc.schemas.observation import Observation
from osmc.schemas.results import AlertEvent, ForecastEvent, PosteriorEvent
from osmc.schemas.tracking import TrackingSettings
from osmc.surveillance.counts.signal_counts import counts_of
from osmc.surveillance.fitting import fit
from osmc.surveillance.journal import Journal
from osmc.surveillance.tracking.tracker import TrackerState

MONDAY = dt.date(2021, 1, 4)


def day(index):
    return MONDAY + dt.timedelta(int(index))


def series(values, days=1, start=0, **fields):
    """Observations of consecutive periods, of which the first ends on day `start`."""
    return [
        Observation("a", day(start + index * days), value, days=days, **fields)
        for index, value in enumerate(np.asarray(values, object).tolist())
    ]


def counted(observations, settle_days=21, tolerance=0.0):
    """The counts of observations that are all of one signal."""
    ((signal, columns),) = Journal("a", observations).columns().items()
    return counts_of(signal, columns, settle_days, tolerance)


def poisson(means, seed=0):
    return np.random.default_rng(seed).poisson(means).tolist()


def settings(n_theta=64, n_x=32, **sections):
    inference = {"n_theta": n_theta, "n_x": n_x} | sections.pop("inference", {})
    return msgspec.convert({"inference": inference, **sections}, TrackingSettings)


def posteriors(observations, chosen=None):
    return of_type(PosteriorEvent, fit(observations, chosen or settings()))


def of_type(kind, events):
    return [event for event in events if isinstance(event, kind)]


class Reader:
    """Feeds a tracker as the service does, and keeps what stands of its events."""

    def __init__(self, tracker, carry=lambda snapshots: snapshots):
        self.tracker, self.journal, self.standing = tracker, Journal("a"), {}
        self._carry, self._state = carry, TrackerState()
        self.replayed = 0

    def send(self, observations):
        for observation in observations:
            self.journal.add(observation)
        held, self.replayed = self._state.snapshots, 0
        state = dataclasses.replace(self._state, snapshots=held and self._carry(held))
        events, self._state, *_ = self.tracker.update(self.journal, state, self._count)
        for event in events:
            date = None if isinstance(event, ForecastEvent) else event.date
            key = type(event), date, getattr(event, "rule", None)
            assert key not in self.standing or event.revision > self.standing[key].revision
            self.standing[key] = event
        return events

    def _count(self, done, total):
        self.replayed = total

    def current(self):
        """The current results as they are sent, apart from `revision`."""
        return {
            key: msgspec.json.encode(msgspec.structs.replace(event, revision=0))
            for key, event in self.standing.items()
            if not isinstance(event, AlertEvent)
        }
