"""Going back to a saved state, and forward again through a timeline."""

import datetime as dt
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import msgspec

from osmc.inference.smc2.algorithm import advance, begin
from osmc.inference.smc2.state import SMC2Spec, SMC2State, StepInfo
from osmc.surveillance.results.episodes import AlertState
from osmc.surveillance.tracking.snapshots import (
    Snapshot,
    StoredSnapshot,
    StreamSnapshots,
    checkpoint_steps,
    worth_keeping,
)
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


class Summarising(Protocol):
    rules: str | None
    """The fingerprint of the alert settings, or None if alerts are not followed."""

    def add(self, step: Step, alerts: AlertState | None) -> AlertState | None:
        """Take a date's step, with what the alerts remember before it, and give that after it."""


class AlertMemory(msgspec.Struct, frozen=True):
    """What the alerts remember on a stream's last settled date, which has the same `digest` as a
    snapshot would. The dates from a checkpoint to there then need no events when they are rerun."""

    step: int
    digest: str
    alerts: AlertState


class Replayed(NamedTuple):
    """`checkpoint` is a snapshot that is now worth storing. The last of `snapshots` is the end."""

    snapshots: StreamSnapshots
    memory: AlertMemory | None
    stored: Sequence[StoredSnapshot]
    checkpoint: Snapshot | None


@dataclass(frozen=True)
class Replay:
    """A timeline to run, and the snapshots to start from."""

    timeline: Timeline
    spec: SMC2Spec
    fingerprint: str
    snapshots: StreamSnapshots
    stored: Sequence[StoredSnapshot] = ()
    memory: AlertMemory | None = None

    def rewound(self, latest: int) -> Self:
        """With only what this timeline led to, in at most `latest` dates."""

        def applies(each: StoredSnapshot | Snapshot | AlertMemory) -> bool:
            return each.step <= latest and each.digest == self._digest(each.step)

        held, memory = self.snapshots, self.memory if self.memory and applies(self.memory) else None
        kept, stored = tuple(filter(applies, held.kept)), tuple(filter(applies, self.stored))
        rewinds = held.rewinds or len(kept) + len(stored) < len(held.kept) + len(self.stored)
        return replace(self, snapshots=StreamSnapshots(kept, rewinds), stored=stored, memory=memory)

    def run(self, on_step: OnStep, summariser: Summarising | None = None) -> Replayed:
        """Advance through the remaining dates."""
        timeline, settled = self.timeline, self.timeline.settled_steps
        start, known = self._start(summariser)
        state, since, first = start.state, start.since, start.step
        alerts = known.alerts if known and known.step == first else None
        kept = [each for each in self.snapshots.kept if each.step < first]
        kept.append(replace(start, alerts=alerts or start.alerts))
        # Any later checkpoint could not be read, or is of no use to the alerts.
        stored = [each for each in self.stored if each.step <= first]
        memory, checkpoint, saved = self.memory, None, stored[-1].step if stored else 0
        for index in range(first, len(timeline)):
            on_step(index - first, len(timeline) - first)
            started, before, restart = time.monotonic(), state, bool(timeline.restarts[index])
            state, info = advance(before, timeline.rows(index), self.spec, restart)
            since = timeline.date(index).toordinal() if info.restarted else since
            seconds = time.monotonic() - started
            step = Step(timeline, self.spec, before, state, info, since, seconds=seconds)
            alerts = summariser.add(step, alerts) if summariser else None
            alerts = known.alerts if known and known.step == state.step else alerts
            if alerts and state.step == settled:
                memory = AlertMemory(settled, self._digest(settled), alerts)
            is_due = info.rejuvenated or state.step >= saved + checkpoint_steps(state)
            is_due &= saved < state.step <= settled
            if is_due or self._is_wanted(state.step):
                snapshot = Snapshot(self._digest(state.step), state, since, alerts)
                kept += [snapshot] * self._is_wanted(state.step)
                checkpoint, saved = (snapshot, state.step) if is_due else (checkpoint, saved)
        on_step(len(timeline) - first, len(timeline) - first)
        wanted = tuple(each for each in kept if each.step and self._is_wanted(each.step))
        return Replayed(StreamSnapshots(wanted, self.snapshots.rewinds), memory, stored, checkpoint)

    def _start(self, summariser: Summarising | None) -> tuple[Snapshot, AlertMemory | None]:
        """The newest snapshot from which the alerts can go on, and their state there or later."""
        rules = summariser.rules if summariser else None
        memory = self.memory if self.memory and self.memory.alerts.rules == rules else None
        # Among equals, one in memory comes first.
        offers: list[Snapshot | StoredSnapshot] = [*self.snapshots.kept, *self.stored]
        loaded = (each.load() for each in sorted(offers, key=lambda each: -each.step))
        for snapshot in filter(None, loaded):
            if rules is None or (memory and memory.step >= snapshot.step):
                return snapshot, memory
            if snapshot.alerts and snapshot.alerts.rules == rules:
                return snapshot, AlertMemory(snapshot.step, snapshot.digest, snapshot.alerts)
        fresh = None if rules is None else AlertMemory(0, "", AlertState(rules=rules))
        return Snapshot("", begin(self.spec), 0, None), memory or fresh

    def _is_wanted(self, step: int) -> bool:
        last = len(self.timeline)
        if step in (last, self.timeline.settled_steps):
            return True
        return self.snapshots.rewinds and worth_keeping(step, last)

    def _digest(self, steps: int) -> str:
        learning = steps >= self.spec.known_steps
        return f"{self.fingerprint}-{self.timeline.digest(steps)}-{learning:d}"
