"""A stream's counts laid out for its model, with a row for each transition.

Results follow from these rows alone. So comparing two timelines shows from which date a revision
changes anything, and a digest of the first rows shows whether saved particles still apply.
"""

import datetime as dt
import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, groupby
from operator import attrgetter
from typing import Self

import numpy as np

from osmc.inference.arrays import Floats, Integers, Mask
from osmc.inference.model.series import Series
from osmc.inference.model.signals import PARENT
from osmc.schemas.observation import Observation
from osmc.schemas.tracking import ModelSettings
from osmc.surveillance.counts.signal_counts import Counts, counts_of
from osmc.surveillance.journal import Journal, TimelineDigest
from osmc.surveillance.tracking.covariates import PARENT_WEEK, blank_covariates, fill_covariates
from osmc.surveillance.tracking.models import Models, ModelSetup, StreamShape, shape_of

LONGEST_GAP_DAYS = 180
"""After a longer silence the old states say nothing, and a model that can starts afresh."""


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """Days are ordinals. Each reported date is one step of the inference, and has its events.

    Attributes:
        counts: By the model's name for each signal.
        parent_population: That of the parent stream, if there is one and it is known.
        days: The last day of each row.
        stops: For each date, how many rows lead up to and include it.
        restarts: For each date, whether it follows a gap whose rows were left out.
    """

    stream: str
    shape: StreamShape
    setup: ModelSetup
    counts: Mapping[str, Counts]
    days: Integers
    stops: Integers
    restarts: Mask
    series: Series
    parent_population: int | None

    def __len__(self) -> int:
        return len(self.stops)

    @cached_property
    def own_counts(self) -> dict[str, Counts]:
        """Without those of the parent stream."""
        return {name: c for name, c in self.counts.items() if name != self.setup.model.roles.parent}

    def date(self, step: int) -> dt.date:
        return dt.date.fromordinal(self.days[self.stops[step] - 1])

    def rows(self, step: int) -> Series:
        return self.series.between(int(self.stops[step - 1]) if step else 0, int(self.stops[step]))

    def steps_until(self, date: dt.date) -> int:
        return int(np.searchsorted(self.days[self.stops - 1], date.toordinal(), "right"))

    def shared_steps(self, other: Self) -> int:
        """For how many dates the two give the same results."""
        if self.shape != other.shape:
            return 0
        length = min(len(self.days), len(other.days))
        differs = (self._table[:length] != other._table[:length]).any(axis=1)
        rows = differs.argmax() if differs.any() else length
        return int(np.searchsorted(self.stops, rows, "right"))

    @property
    def whole_digest(self) -> TimelineDigest:
        return TimelineDigest(len(self), self.digest(len(self)))

    def continues(self, earlier: TimelineDigest) -> bool:
        return earlier.steps <= len(self) and self.digest(earlier.steps) == earlier.digest

    def digest(self, steps: int) -> str:
        """Of all that the first `steps` dates' results depend on, apart from the settings."""
        # Checkpoints and the state topic store digests, so this text must stay as it is.
        kinds, (_, period, population) = self.shape.kinds, self.shape
        shape = f"Shape(signals={kinds!r}, period={period}, population={population})"
        digest = hashlib.sha256(f"({self.stream!r}, {shape})".encode())
        digest.update(self._table[: self.stops[steps - 1]].data)
        return digest.hexdigest()[:32]

    @cached_property
    def settled_steps(self) -> int:
        """The dates before the first whose count is corrected as incomplete."""
        firsts = [c.ends[c.completeness != 1][:1] for c in self.counts.values()]
        first = np.concatenate(firsts).min(initial=self.days[-1] + 1)
        return int(np.searchsorted(self.days[self.stops - 1], first))

    @cached_property
    def _table(self) -> Floats:
        series = self.series
        notes = np.zeros((len(self.days), 1 + 3 * len(self.counts)))
        notes[self.stops - 1, 0] = 1 + self.restarts
        for place, each in enumerate(self.counts.values()):
            columns = np.column_stack([each.days + 1, each.marks, each.completeness])
            notes[np.searchsorted(self.days, each.ends), 1 + 3 * place : 4 + 3 * place] = columns
        parts = self.days, notes, series.y, series.below, series.opens, *series.covariates.values()
        table = np.column_stack(parts)
        return np.where(np.isnan(table), -1.0, table)


def make_timeline(journal: Journal, models: Models, settings: ModelSettings) -> Timeline:
    by_signal = {name: list(own) for name, own in groupby(journal, attrgetter("signal"))}
    everything = {name: counts_of(own, settings.settle_days) for name, own in by_signal.items()}
    parents = by_signal.pop(PARENT, [])
    population = _population(chain(*by_signal.values())) or settings.population
    shape = shape_of(everything.values(), population)
    setup = models.setup(shape)
    dates = np.unique(np.concatenate([each.ends for each in everything.values()]))
    days, restarts = _row_days(dates, everything, setup)
    stops = np.searchsorted(days, dates) + 1
    counts = {own: everything[signal.name] for own, signal in setup.signals.items()}
    if (parent := setup.model.roles.parent) in counts and PARENT_WEEK in setup.model.covariates:
        counts[parent] = counts[parent].by_week()
    parent_population = _population(parents) if parent in counts else None
    covariates = blank_covariates(days, setup, counts, parent_population)
    fill_covariates(covariates, days, stops, setup, counts)
    return Timeline(
        stream=journal.stream,
        shape=shape,
        setup=setup,
        counts=counts,
        days=days,
        stops=stops,
        restarts=restarts,
        series=_series(days, counts, covariates, setup),
        parent_population=parent_population,
    )


def _population(observations: Iterable[Observation]) -> int | None:
    """The one stated last. A change is taken as a correction, and refits the stream."""
    stated = (observation for observation in observations if observation.population)
    newest = max(stated, key=attrgetter("date", "known_on"), default=None)
    return newest.population if newest else None


def _row_days(
    dates: Integers, counts: Mapping[str, Counts], setup: ModelSetup
) -> tuple[Integers, Mask]:
    step = setup.step_days
    starts = dates - step
    for each in counts.values():
        places = np.searchsorted(dates, each.ends)
        starts[places] = np.minimum(starts[places], each.ends - each.days)
    starts = np.minimum.accumulate(starts[::-1])[::-1]
    gaps = starts[1:] - dates[:-1] > LONGEST_GAP_DAYS
    restarts = np.append(False, gaps & setup.starts_anywhere)
    firsts = np.append(0, np.flatnonzero(restarts))
    lasts = np.append(firsts[1:], len(dates)) - 1
    spans = zip(starts[firsts] + step, dates[lasts] + 1, strict=True)
    return np.concatenate([np.arange(a, b, step) for a, b in spans]), restarts


def _series(
    days: Integers, counts: Mapping[str, Counts], covariates: dict[str, Floats], setup: ModelSetup
) -> Series:
    signals = setup.model.signals
    y = np.full((len(days), len(signals)), np.nan)
    below, opens = np.zeros_like(y), np.zeros((len(days) + 1, len(signals)), bool)
    for signal, each in counts.items():
        column, rows = signals.index(signal), np.searchsorted(days, each.ends)
        y[rows, column], below[rows, column] = each.values, each.below
        # The next period is taken to follow on, so that its observation will change no earlier row.
        periods = each.days > 0
        opens[rows[periods] + 1, column] = True
        opens[np.searchsorted(days, (each.ends - each.days)[periods], "right"), column] = True
        opens[rows[~periods & (np.cumsum(periods) == 0)] + 1, column] = True
        last, period = each.reporting_period(days[-1])
        if period > setup.step_days:  # so that an overdue signal is forecast for its own periods
            since = days - setup.step_days - last
            opens[:-1, column] |= (since > 0) & (since % period == 0)
    return Series(0, y, below, opens[:-1], covariates)
