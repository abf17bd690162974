"""The rows of a round's file. All of a stream's targets come from the same joint paths."""

import datetime as dt
import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from osmc.inference.arrays import Floats, Integers
from osmc.schemas.errors import InputError
from osmc.schemas.observation import Observation
from osmc.schemas.tracking import TrackingSettings
from osmc.surveillance.evaluation.rounds import WEEK
from osmc.surveillance.files.options import Warn
from osmc.surveillance.files.source import listing, quote
from osmc.surveillance.fitting import each_stream, fit_with_status, journals_of
from osmc.surveillance.journal import Journal
from osmc.surveillance.results.trajectories import Trajectories, representative
from osmc.surveillance.submission.hub_tasks import OUTPUT_COLUMNS, Value
from osmc.surveillance.submission.output_types import of_chances, of_draws
from osmc.surveillance.submission.plan import PlannedTarget, SubmissionPlan
from osmc.surveillance.submission.rate_change import category_chances
from osmc.surveillance.submission.validation import Row, validate
from osmc.surveillance.tracking.tracker import Fit, OnStep, Tracker

Prediction = Floats | Mapping[str, float]
"""Draws of a number, or the chance of each category."""


class Submission(NamedTuple):
    """A task id that does not apply to a row is None."""

    columns: list[str]
    rows: list[Row]


def make_submission(
    plan: SubmissionPlan,
    observations: Iterable[Observation],
    settings: TrackingSettings,
    warn: Warn,
    on_progress: OnStep = lambda done, total: None,
    processes: int = 1,
) -> Submission:
    """Fit each stream, and check its rows against the hub's tasks."""
    streams = {stream for own in plan.streams.values() for stream in own}
    journals = journals_of(r for r in observations if r.stream in streams)
    job = functools.partial(_fit_and_forecast, plan)
    rows: list[Row] = []
    caveats, sample_ids = defaultdict(list), dict[object, int]()
    for found in each_stream(job, journals, settings, on_progress, processes):
        for caveat in dict.fromkeys(found.caveats):
            caveats[caveat].append(found.stream)
        for row in found.rows:
            if row["output_type"] == "sample":
                number = sample_ids.setdefault(row["output_type_id"], len(sample_ids) + 1)
                row["output_type_id"] = number
            rows.append(row)
    for caveat, names in caveats.items():
        warn(f"For {listing(names)}: {caveat}.")
    if not rows:
        raise InputError(f"No stream can be forecast for {plan.date}. Check the file's dates.")
    validate(rows, plan.hub, plan.date)
    return Submission([*plan.hub.task_columns, *OUTPUT_COLUMNS], rows)


class _StreamRows(NamedTuple):
    stream: str
    rows: list[Row]
    caveats: list[str]


def _fit_and_forecast(
    plan: SubmissionPlan, tracker: Tracker, journal: Journal, on_step: OnStep
) -> _StreamRows:
    fit, status = fit_with_status(tracker, journal, on_step)
    forecaster = _Forecaster(plan, fit)
    if status != "ok":
        forecaster.caveats.append(f"the status is {status}, so check the forecast before sending")
    return _StreamRows(journal.stream, list(forecaster.rows()), forecaster.caveats)


class _Forecaster:
    """One stream's draws for each entry. `caveats` gathers what could not be done, and why."""

    def __init__(self, plan: SubmissionPlan, fit: Fit) -> None:
        self._plan, self._timeline = plan, fit.timeline
        self.caveats: list[str] = []
        stream = fit.timeline.stream
        entries = [
            entry
            for entry in plan.entries
            if stream in plan.streams[entry.source.signal]
            and stream in (entry.target.task.allowed("location") or [stream])
        ]
        last = max((week for entry in entries for week in plan.weeks(entry)), default=plan.date)
        paths = fit.paths(max((last - fit.timeline.date(-1)).days, 1))
        self._drawn: list[tuple[PlannedTarget, Trajectories]] = []
        for entry in entries:
            if (own := paths.get(entry.source.signal)) is None:
                self.caveats.append(f"the model cannot draw {quote(entry.source.signal)}")
            else:
                weeks = ((end.toordinal(), 7) for end in plan.weeks(entry))
                self._drawn.append((entry, Trajectories.over(own, weeks)))
        self._samples = functools.cache(self._choose_samples)

    def _choose_samples(self, count: int) -> Integers:
        sampled = (own for entry, own in self._drawn if "sample" in entry.output_types)
        return representative(sampled, count)

    def rows(self) -> Iterator[Row]:
        plan = self._plan
        for entry, drawn in self._drawn:
            task = entry.target.task
            for horizon, prediction in self._predictions(entry, drawn):
                given: dict[str, Value] = {"location": self._timeline.stream}
                if horizon is not None:
                    given |= {"horizon": horizon, task.end_column or "": str(entry.weeks[horizon])}
                given |= entry.target.fixed_ids(plan.hub, plan.date)
                ids = {c: given[c] if task.allowed(c) else None for c in plan.hub.task_columns}
                for name in entry.output_types:
                    yield from self._outputs(entry, name, ids, prediction)

    def _outputs(
        self, entry: PlannedTarget, name: str, ids: Row, prediction: Prediction
    ) -> Iterator[Row]:
        rule = entry.target.task.output_type[name]
        if isinstance(prediction, Mapping):
            outputs = of_chances(rule, prediction)
        else:
            outputs = of_draws(name, rule, prediction * entry.source.factor, self._samples)
        # Until the streams are put together, a sample's id is all that its rows have in common.
        shared = rule.output_type_id_params and rule.output_type_id_params.compound_taskid_set
        unit = [ids.get(c) for c in shared] if shared else [ids.get("location"), entry.target.name]
        for label, value in outputs:
            own = repr((unit, label)) if name == "sample" else label
            yield ids | {"output_type": name, "output_type_id": own, "value": value}

    def _predictions(
        self, entry: PlannedTarget, drawn: Trajectories
    ) -> Iterator[tuple[int | None, Prediction]]:
        form, name = entry.target.form, quote(entry.target.name)
        weeks = dict(zip(drawn.ends, drawn.draws, strict=True))
        unknown = [end for end in self._plan.weeks(entry) if end not in weeks]
        if not entry.weeks:
            yield from self._peak(entry, drawn, unknown)
            return
        before, population = self._plan.week_zero - WEEK, self._timeline.shape.population
        if form == "rate change" and not (population and before in weeks):
            needed = f"the week to {before}" if population else "--population or --populations"
            self.caveats.append(f"{name} is left out, because it needs {needed}")
            return
        for horizon, end in entry.weeks.items():
            if end in unknown:
                self.caveats.append(f"{name} lacks the week to {end}, which is past and unreported")
            elif population and form == "rate change":
                changes = np.rint(weeks[end] - weeks[before])
                yield horizon, category_chances(changes, horizon, population)
            else:
                yield horizon, weeks[end]

    def _peak(
        self, entry: PlannedTarget, drawn: Trajectories, unknown: list[dt.date]
    ) -> Iterator[tuple[None, Prediction]]:
        name, first = quote(entry.target.name), self._plan.season[0]
        if first in unknown:
            self.caveats.append(f"{name} is left out, because it needs the weeks from {first} on")
            return
        if unknown:
            self.caveats.append(f"{name} takes it that no unreported week was the peak")
        chances = dict(zip(map(str, drawn.ends), drawn.peak_chances().tolist(), strict=True))
        yield None, chances if entry.target.form == "peak week" else drawn.peak_sizes()
