"""Going back to a saved state, and forward again through a timeline."""

import time
from collections.abc import Callable, Iterator

from osmc.inference.smc2.algorithm import advance, begin
from osmc.inference.smc2.state import SMC2Spec
from osmc.surveillance.results.alerts import AlertState
from osmc.surveillance.results.events import Step
from osmc.surveillance.tracking.snapshots import Snapshot, StreamSnapshots, worth_keeping
from osmc.surveillance.tracking.timeline import Timeline

OnStep = Callable[[int, int], None]
"""Told how many dates are done, and how many there are to do. It may raise to give up."""


class Replay:
    """Runs a timeline from the newest snapshot that applies and is no later than `latest`."""

    def __init__(
        self,
        timeline: Timeline,
        spec: SMC2Spec,
        fingerprint: str,
        snapshots: StreamSnapshots,
        *,
        latest: int,
        needs_alerts: bool,
    ) -> None:
        self.timeline, self.spec = timeline, spec
        self.rejuvenations, self.seconds = 0, 0.0
        self._fingerprint = fingerprint
        self._kept = [
            each
            for each in snapshots.kept
            if each.state.step <= latest
            and each.digest == self._digest(each.state.step)
            and (each.alerts is not None or not needs_alerts)
        ]
        rewound = len(self._kept) < len(snapshots.kept)
        self._rewinds = snapshots.rewinds or rewound
        start = self._kept[-1] if self._kept else Snapshot("", begin(self.spec), 0, AlertState())
        self.state, self._since, self.alerts = start.state, start.since, start.alerts

    @property
    def snapshots(self) -> StreamSnapshots:
        kept = (each for each in self._kept if self._is_wanted(each.state.step))
        return StreamSnapshots(tuple(kept), self._rewinds)

    def steps(self, on_step: OnStep) -> Iterator[Step]:
        """Yield each date's step. The caller may set `alerts`, which is saved with the state."""
        timeline, first = self.timeline, self.state.step
        for index in range(first, len(timeline)):
            on_step(index - first, len(timeline) - first)
            started, before = time.monotonic(), self.state
            restart = bool(timeline.restarts[index])
            self.state, info = advance(before, timeline.rows(index), self.spec, restart)
            if info.rejuvenated:
                self.rejuvenations += 1
                self.seconds += time.monotonic() - started
            if info.restarted:
                self._since = timeline.date(index).toordinal()
            yield Step(timeline, self.spec, before, self.state, info, self._since)
            if self._is_wanted(index + 1):
                snapshot = Snapshot(self._digest(index + 1), self.state, self._since, self.alerts)
                self._kept.append(snapshot)
        on_step(len(timeline) - first, len(timeline) - first)

    def _is_wanted(self, step: int) -> bool:
        last = len(self.timeline)
        if step in (last, self.timeline.settled_steps):
            return True
        return self._rewinds and worth_keeping(step, last)

    def _digest(self, steps: int) -> str:
        learning = steps >= self.spec.known_steps
        return f"{self._fingerprint}-{self.timeline.digest(steps)}-{learning:d}"
