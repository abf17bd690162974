"""From a stream's observations to its results. The service, `fit` and `backtest` all drive this.

A stream's results depend only on its settings, its seed and its observations. So any change, be it
a new date, a revision or a restart, is met in one way: go back to the last saved state that still
applies, replay from there, and publish the dates whose results differ.
"""

import datetime as dt
import functools
import hashlib
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from osmc.inference.arrays import Floats
from osmc.inference.epidemics.signals import BELIEFS
from osmc.inference.executors import IN_PLACE, Executor
from osmc.inference.model.definition import Model
from osmc.inference.model.rng import derive
from osmc.inference.model.series import Series
from osmc.inference.priors.transform import ParameterTransform, Prior, make_transform
from osmc.inference.smc2.posterior import Posterior, parameter_posterior, state_posterior
from osmc.inference.smc2.state import SMC2Config, SMC2Spec
from osmc.schemas.errors import InputError, suggestion
from osmc.schemas.results import Episode, PosteriorEvent, ResultEvent
from osmc.schemas.tracking import InferenceSettings, TrackingSettings
from osmc.surveillance.calibration.starting import read_starts
from osmc.surveillance.journal import Journal, TimelineDigest
from osmc.surveillance.results.alerts import THRESHOLD_DAYS, AlertState, apply_rules
from osmc.surveillance.results.episodes import reconcile
from osmc.surveillance.results.events import Step, ess_event, posterior_event
from osmc.surveillance.results.forecasts import forecast_event, simulate_paths, totals
from osmc.surveillance.tracking.models import Models, StreamShape, is_misspelt
from osmc.surveillance.tracking.replay import OnStep, Replay
from osmc.surveillance.tracking.snapshots import StreamSnapshots
from osmc.surveillance.tracking.timeline import Timeline, make_timeline

__all__ = ["OnStep", "Prepared", "Tracker", "Update"]

METHOD = 1
"""Raised by any release whose results differ, so that running streams are refitted."""
WINDOW, WEEKS_WINDOW = 20, 8
"""A move's cost and noise grow with its transitions, so it spans fewer dates if they are long."""
SMOOTHED_DAYS = 21
RESTART_GAIN = 15.0
"""For a model whose fresh states start from the counts, and so are a fair rival to the old ones."""


def _ignore(done: int, total: int) -> None:
    pass


@dataclass(frozen=True)
class Update:
    """The events to publish, and what to pass to the next update."""

    events: list[ResultEvent]
    snapshots: StreamSnapshots
    revision: int
    alerts: tuple[Episode, ...]
    extent: TimelineDigest
    rejuvenations: int = 0
    rejuvenation_seconds: float = 0.0


class Prepared(NamedTuple):
    """A stream as the library's algorithms take it. `until` is its last date."""

    model: Model
    prior: Prior | None
    series: Series
    until: dt.date


class Tracker:
    """Holds no stream's state, so any thread may use it."""

    def __init__(self, settings: TrackingSettings, executor: Executor = IN_PLACE) -> None:
        self._settings, self._executor = settings, executor
        self._models = Models(settings.model)
        inference = settings.inference
        if (inference.max_n_x or inference.n_x) < inference.n_x:
            raise InputError(f"inference.max_n_x must be at least n_x, which is {inference.n_x}.")
        for signal in filter(is_misspelt, settings.alerts.thresholds):
            raise InputError(f'alerts.thresholds names "{signal}". {suggestion(signal, BELIEFS)}')
        self._starts = read_starts(settings.model.start) if settings.model.start else {}
        self._started = functools.lru_cache(maxsize=4096)(self._start_transform)
        self.fingerprint = _fingerprint(settings, self._models.identity)

    def update(
        self,
        journal: Journal,
        published: Journal | None = None,
        snapshots: StreamSnapshots | None = None,
        revision: int = 0,
        alerts: Sequence[Episode] = (),
        on_step: OnStep = _ignore,
        extent: TimelineDigest | None = None,
    ) -> Update:
        """Bring readers who have the results of `published` up to date with `journal`.

        `revision` and `alerts` are the last update's. Its `extent` saves time, and so do its
        `snapshots`, or any others.
        """
        timeline, snapshots = self._timeline(journal), snapshots or StreamSnapshots()
        news, seen = self._standing(timeline, published, extent)
        if news == len(timeline):
            return Update([], snapshots, revision, tuple(alerts), timeline.extent)
        revision += 1
        run = self._replay(journal, timeline, snapshots, news, needs_alerts=True)
        events: list[ResultEvent] = []
        for step in run.steps(on_step):
            newest = posterior_event(step, revision)
            run.alerts = self._alerts_after(run.alerts or AlertState(), step, newest)
            if step.before.step >= news:
                events += [newest, ess_event(step, revision)]
        if step.spec.model.observe:  # even an empty forecast supersedes the last one
            events.append(forecast_event(step, newest))
        assert run.alerts is not None
        changes, episodes = reconcile(alerts, seen, run.alerts.raised, journal.stream, revision)
        revision = max([revision, *(event.revision for event in changes)])
        return Update(
            events + list(changes),
            run.snapshots,
            revision,
            episodes,
            timeline.extent,
            run.rejuvenations,
            run.seconds,
        )

    def catch_up(
        self, journal: Journal, snapshots: StreamSnapshots | None = None, on_step: OnStep = _ignore
    ) -> StreamSnapshots:
        """The same inference as `update`, without the cost of its events."""
        return self._caught_up(journal, snapshots, on_step).snapshots

    def forecast(
        self,
        journal: Journal,
        snapshots: StreamSnapshots | None,
        periods: Sequence[tuple[dt.date, int]],
    ) -> dict[str, Floats]:
        """Each signal's draws, of shape (periods, draws), for periods given as (last day, days).

        A part of a period that is already reported counts as it is. NaN marks one that is past
        and was never reported.
        """
        run = self._caught_up(journal, snapshots)
        days = max((end - run.timeline.date(-1)).days for end, _ in periods)
        return totals(simulate_paths(run.timeline, run.state, run.spec, max(days, 1)), periods)

    def posterior_draws(
        self, journal: Journal, snapshots: StreamSnapshots | None
    ) -> dict[str, Floats]:
        """For each θ-particle: its weight, its parameters and the mean of each state."""
        run = self._caught_up(journal, snapshots)
        posterior, filters = parameter_posterior(run.state, run.spec), run.state.thetas.filters
        means = np.einsum("stp,tp->st", filters.x, filters.weights)
        means = means[:, np.isfinite(run.state.log_weights)]
        states = dict(zip(run.spec.model.states, means, strict=True))
        return {"weight": posterior.weights, **states, **posterior.samples}

    def states(self, journal: Journal, snapshots: StreamSnapshots | None) -> Posterior:
        """Draws of the newest states, with Rt as "rt"."""
        run = self._caught_up(journal, snapshots)
        return state_posterior(run.state, run.spec)

    def prepare(self, journal: Journal) -> Prepared:
        timeline = self._timeline(journal)
        model = timeline.setup.model
        return Prepared(model, model.prior, timeline.series, timeline.date(-1))

    def _standing(
        self, timeline: Timeline, published: Journal | None, extent: TimelineDigest | None
    ) -> tuple[int, dt.date]:
        """For how many dates the published results still hold, and the last date that they had."""
        if not published:
            return 0, timeline.date(-1)
        if extent and timeline.continues(extent):
            return extent.steps, timeline.date(extent.steps - 1)
        before = self._timeline(published)
        return timeline.shared_steps(before), before.date(-1)

    def _spec(self, timeline: Timeline) -> SMC2Spec:
        setup, stream, inference = timeline.setup, timeline.stream, self._settings.inference
        days = self._models.memory_days if inference.memory_days is None else inference.memory_days
        key, config = derive(self._settings.seed, stream), _config(inference, timeline, days)
        spec = SMC2Spec(setup.model, setup.transform, config, key, self._executor)
        if start := self._starts.get(stream):
            # Until a later date comes, there is no telling how many more will be known ones.
            reached = timeline.date(-1) >= start.until
            known = timeline.steps_until(start.until) if reached else sys.maxsize
            return replace(spec, transform=self._started(stream, timeline.shape), known_steps=known)
        return spec

    def _start_transform(self, stream: str, shape: StreamShape) -> ParameterTransform:
        prior = self._models.setup(shape).model.prior
        assert prior is not None
        absent = functools.partial(self._models.awaits, shape)
        return make_transform(self._starts[stream].prior(prior, absent))

    def _timeline(self, journal: Journal) -> Timeline:
        return make_timeline(journal, self._models, self._settings.model)

    def _replay(
        self,
        journal: Journal,
        timeline: Timeline,
        snapshots: StreamSnapshots,
        latest: int,
        *,
        needs_alerts: bool,
    ) -> Replay:
        if not snapshots.rewinds and any(observation.as_of for observation in journal):
            snapshots = replace(snapshots, rewinds=True)
        spec = self._spec(timeline)
        return Replay(
            timeline, spec, self.fingerprint, snapshots, latest=latest, needs_alerts=needs_alerts
        )

    def _caught_up(
        self, journal: Journal, snapshots: StreamSnapshots | None, on_step: OnStep = _ignore
    ) -> Replay:
        timeline = self._timeline(journal)
        run = self._replay(
            journal, timeline, snapshots or StreamSnapshots(), len(timeline), needs_alerts=False
        )
        for _ in run.steps(on_step):
            run.alerts = None
        return run

    def _alerts_after(self, alerts: AlertState, step: Step, event: PosteriorEvent) -> AlertState:
        settings, timeline = self._settings.alerts, step.timeline
        wanted = settings.thresholds.keys() & timeline.setup.signals.values()
        paths = simulate_paths(timeline, step.after, step.spec, THRESHOLD_DAYS) if wanted else {}
        return apply_rules(alerts, event, settings, paths, timeline.setup.population)


def _fingerprint(settings: TrackingSettings, identity: str) -> str:
    """Of all that decides results, apart from the observations. Files count by content."""
    starts = Path(settings.model.start).read_bytes() if settings.model.start else b""
    model = msgspec.structs.replace(settings.model, name=identity, start=None)
    sections = map(_chosen, (model, settings.inference, settings.alerts))
    text = msgspec.json.encode((METHOD, settings.seed, *sections, starts), order="sorted")
    return hashlib.sha256(text).hexdigest()[:32]


def _chosen(section: msgspec.Struct) -> dict[str, object]:
    """Without the defaults, so that a release which only adds a setting refits nothing."""
    defaults = msgspec.structs.asdict(type(section)())
    return {k: v for k, v in msgspec.structs.asdict(section).items() if v != defaults[k]}


def _config(settings: InferenceSettings, timeline: Timeline, memory_days: int) -> SMC2Config:
    setup, window = timeline.setup, settings.window
    step_days = setup.step_days
    if window is None:
        window = WINDOW if timeline.shape.period < 7 * step_days else WEEKS_WINDOW
    lags = -(-SMOOTHED_DAYS // step_days)
    config = SMC2Config(
        n_theta=settings.n_theta,
        n_x=settings.n_x,
        max_n_x=settings.max_n_x or 4 * settings.n_x,
        window=window or None,
        anchor=settings.anchor,
        memory=memory_days / step_days or None,
        n_moves=settings.n_moves,
        resample_threshold=settings.resample_threshold,
        proposal="independent" if settings.proposal_scale is None else "random_walk",
        proposal_scale=settings.proposal_scale,
        lags=1 + lags,
    )
    return replace(config, restart_gain=RESTART_GAIN) if setup.starts_anywhere else config
