"""Each stream's joint paths, as things stand and in each scenario."""

import datetime as dt
import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from osmc.inference.arrays import Integers
from osmc.schemas.errors import InputError
from osmc.schemas.observation import Observation
from osmc.schemas.results import Status
from osmc.schemas.tracking import TrackingSettings
from osmc.surveillance.fitting import each_stream, fit_with_status, journals_of
from osmc.surveillance.journal import Journal
from osmc.surveillance.projection.scenarios import Scenario
from osmc.surveillance.projection.thresholds import Thresholds
from osmc.surveillance.results.trajectories import Trajectories, representative
from osmc.surveillance.tracking.tracker import Fit, OnStep, Tracker

MOST_WEEKS = 104
HISTORY_WEEKS = 16


@dataclass(frozen=True, kw_only=True)
class ProjectionRequest:
    """What to project.

    Attributes:
        peak_since: The date from which reported weeks may be the peak. By default only the last
            one may.
        common_thresholds: By signal, for the streams that have none in `thresholds`.
    """

    weeks: int = 4
    samples: int = 100
    scenarios: Sequence[Scenario] = ()
    peak_since: dt.date | None = None
    thresholds: Thresholds = field(default_factory=dict)
    common_thresholds: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not 1 <= self.weeks <= MOST_WEEKS:
            raise InputError(f"--ahead is {self.weeks}, and must be from 1 to {MOST_WEEKS} weeks.")
        if self.samples < 0:
            raise InputError(f"--samples is {self.samples}, and must be 0 or more.")


@dataclass(frozen=True, kw_only=True)
class Projection:
    """One signal of one stream, from its data up to `date`.

    Attributes:
        history: The recent periods, to draw before the forecast.
        contenders: The reported periods that may be the peak.
        runs: The forecast under the key None, and then each scenario.
        samples: Which draws are samples. They are the same in all of a stream's signals and runs.
    """

    stream: str
    signal: str
    date: dt.date
    status: Status
    history: Trajectories
    contenders: Trajectories
    runs: Mapping[Scenario | None, Trajectories]
    samples: Integers
    threshold: float | None

    def season(self, scenario: Scenario | None = None) -> Trajectories:
        """All the periods among which the peak is sought."""
        return self.contenders.followed_by(self.runs[scenario])


def project(fit: Fit, status: Status, request: ProjectionRequest) -> list[Projection]:
    """For each signal that the model can draw. Nothing is fitted again."""
    stream, today, days = fit.timeline.stream, fit.timeline.date(-1), 7 * request.weeks
    runs = {s: s.paths(fit, days) if s else fit.paths(days) for s in (None, *request.scenarios)}
    ahead = {
        signal: {s: Trajectories.ahead(paths[signal], request.weeks) for s, paths in runs.items()}
        for signal in runs[None]
    }
    if not (ahead := {s: own for s, own in ahead.items() if all(r.ends for r in own.values())}):
        return []
    samples = representative((own[None] for own in ahead.values()), request.samples)

    def projection(signal: str) -> Projection:
        paths = runs[None][signal]
        last_reported = dt.date.fromordinal(paths.past.ends[-1])
        return Projection(
            stream=stream,
            signal=signal,
            date=today,
            status=status,
            history=Trajectories.behind(paths, today - dt.timedelta(7 * HISTORY_WEEKS)),
            contenders=Trajectories.behind(paths, request.peak_since or last_reported),
            runs=ahead[signal],
            samples=samples,
            threshold=request.thresholds.get(
                (stream, signal), request.common_thresholds.get(signal)
            ),
        )

    return [projection(signal) for signal in ahead]


def project_streams(
    observations: Iterable[Observation],
    request: ProjectionRequest,
    settings: TrackingSettings,
    on_progress: OnStep = lambda done, total: None,
    processes: int = 1,
) -> Iterator[Projection]:
    """Fit each stream in turn, and project it."""
    job = functools.partial(_fit_and_project, request)
    for own in each_stream(job, journals_of(observations), settings, on_progress, processes):
        yield from own


def _fit_and_project(
    request: ProjectionRequest, tracker: Tracker, journal: Journal, on_step: OnStep
) -> list[Projection]:
    return project(*fit_with_status(tracker, journal, on_step), request)
