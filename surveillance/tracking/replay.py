"""Going back to a saved state, and forward again through a timeline."""

import datetime as dt
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from osmc.inference.smc2.algorithm import advance, begin
from osmc.inference.smc2.state import SMC2Spec, SMC2State, StepInfo
from osmc.surveillance.results.episodes import AlertState
from osmc.surveillance.tracking.snapshots import Snapshot, StreamSnapshots, worth_keeping
from osmc.surveillance.tracking.timeline import Timeline

OnStep = Callable[[int, int], None]
"""Told how many dates are done, and how many there are to do. It may raise to give up."""


@dataclass(frozen=True)
class Step:
    """The inference before and after one date. `since` is when the states were last drawn."""

    timeline: Timeline
    spec: SMC2Spec
    before: SMC2State
    after: SMC2State
    info: StepInfo
    since: int
    seconds: float = 0.0

    @property
    def date(self) -> dt.date:
        return self.timeline.date(self.before.step)


Summarise = Callable[[Step, AlertState], AlertState]
"""Takes each date's step, with what the alerts remember before it, and gives that after it."""


@dataclass(frozen=True)
class Replay:
    """A timeline to run, and the snapshots that still apply to it. It starts from the newest."""

    timeline: Timeline
    spec: SMC2Spec
    fingerprint: str
    snapshots: StreamSnapshots

    def rewound(self, latest: int, *, needs_alerts: bool) -> Self:
        """With only the snapshots that this timeline led to, in at most `latest` dates."""
        offered = self.snapshots
        kept = tuple(
            each
            for each in offered.kept
            if each.state.step <= latest
            and each.digest == self._digest(each.state.step)
            and (each.alerts is not None or not needs_alerts)
        )
        rewinds = offered.rewinds or len(kept) < len(offered.kept)
        return replace(self, snapshots=StreamSnapshots(kept, rewinds))

    def run(self, on_step: OnStep, summarise: Summarise | None = None) -> StreamSnapshots:
        """Advance through the remaining dates. The last snapshot is then of the last date."""
        timeline, kept = self.timeline, list(self.snapshots.kept)
        start = kept[-1] if kept else Snapshot("", begin(self.spec), 0, AlertState())
        state, since, alerts, first = start.state, start.since, start.alerts, start.state.step
        for index in range(first, len(timeline)):
            on_step(index - first, len(timeline) - first)
            started, before, restart = time.monotonic(), state, bool(timeline.restarts[index])
            state, info = advance(before, timeline.rows(index), self.spec, restart)
            since = timeline.date(index).toordinal() if info.restarted else since
            seconds = time.monotonic() - started
            step = Step(timeline, self.spec, before, state, info, since, seconds=seconds)
            alerts = summarise(step, alerts) if summarise and alerts else None
            if self._is_wanted(state.step):
                kept.append(Snapshot(self._digest(state.step), state, since, alerts))
        on_step(len(timeline) - first, len(timeline) - first)
        wanted = tuple(each for each in kept if self._is_wanted(each.state.step))
        return StreamSnapshots(wanted, self.snapshots.rewinds)

    def _is_wanted(self, step: int) -> bool:
        last = len(self.timeline)
        if step in (last, self.timeline.settled_steps):
            return True
        return self.snapshots.rewinds and worth_keeping(step, last)

    def _digest(self, steps: int) -> str:
        learning = steps >= self.spec.known_steps
        return f"{self.fingerprint}-{self.timeline.digest(steps)}-{learning:d}"
