"""Coming counts, simulated from the posterior with its parameters, states and reporting noise."""

import datetime as dt
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from osmc.inference.arrays import Floats, Integers
from osmc.inference.filtering.block import FilterBlock
from osmc.inference.filtering.simulation import draw_ahead
from osmc.inference.model.series import Series
from osmc.inference.smc2.posterior import draw_particles
from osmc.inference.smc2.state import SMC2Spec, SMC2State
from osmc.schemas.results import LEVELS, ForecastEvent, PosteriorEvent, Prediction, Reversal
from osmc.surveillance.counts.signal_counts import Counts
from osmc.surveillance.results.summaries import quantiles, rounded
from osmc.surveillance.tracking.covariates import blank_covariates
from osmc.surveillance.tracking.timeline import Timeline

HORIZON_DAYS = 28
Draw = Callable[[FilterBlock, Series], dict[str, Floats]]


@dataclass(frozen=True)
class Paths:
    """One signal's draws, of shape (periods, draws), for periods of `days` days after `today`."""

    past: Counts
    today: int
    ends: Integers
    days: Integers
    draws: Floats

    def total(self, end: int, days: int) -> Floats:
        """Draws for any period, in proportion to how it overlaps those reported and simulated."""
        if self.past.signal.is_stock:
            return self.draws[np.abs(self.ends - end).argmin()]  # type: ignore[no-any-return]
        ahead = _overlap(self.ends, self.days, end, days)
        used = ahead.nonzero()[0]
        total = (self.draws[used] * (ahead / self.days)[used][:, None]).sum(axis=0)
        covered = ahead.sum()
        if end - days < self.today:
            past = self.past
            known = np.arange(*past.ends.searchsorted((end - days, self.today), "right"))
            known = known[~np.isnan(past.values[known])]
            behind = _overlap(past.ends[known], lengths := past.days[known], end, days)
            total += (past.values[known] / past.completeness[known] * behind / lengths).sum()
            covered += behind.sum()
        return total * (days / covered if covered else np.nan)  # type: ignore[no-any-return]

    def predictions(self) -> list[Prediction]:
        periods, draws = [*zip(self.ends.tolist(), self.days.tolist(), strict=True)], self.draws
        if self.days.max() < 7 and not self.past.signal.is_stock:
            weeks = [(self.today + ahead, 7) for ahead in range(7, HORIZON_DAYS + 1, 7)]
            periods, draws = periods + weeks, np.vstack([draws, *(self.total(*w) for w in weeks)])
        table = rounded(quantiles(draws, LEVELS))
        return [
            Prediction(dt.date.fromordinal(end), days, row.tolist())
            for (end, days), row in zip(periods, table, strict=True)
            if np.isfinite(row).all()
        ]


def _overlap(ends: Integers, lengths: Integers, end: int, days: int) -> Integers:
    shared: Integers = np.minimum(ends, end) - np.maximum(ends - lengths, end - days)
    return np.maximum(shared, 0)


def forecast_event(
    posterior: PosteriorEvent, paths: Mapping[str, Paths], reversal: Reversal | None
) -> ForecastEvent:
    return ForecastEvent(
        stream=posterior.stream,
        date=posterior.date,
        revision=posterior.revision,
        status=posterior.status,
        levels=list(LEVELS),
        signals={signal: own.predictions() for signal, own in paths.items()},
        reversal=reversal,
    )


def simulate_paths(
    timeline: Timeline,
    state: SMC2State,
    spec: SMC2Spec,
    days: int = HORIZON_DAYS,
    draw: Draw = draw_ahead,
) -> dict[str, Paths]:
    """Each signal that the model can draw, by the stream's name for it, at least `days` ahead."""
    model, setup = spec.model, timeline.setup
    today, drawable = timeline.date(state.step - 1).toordinal(), model.by_signal(model.observe)
    counts = {s: each for s, each in timeline.own_counts.items() if s in drawable}
    counts = {s: each for s, each in counts.items() if np.isfinite(each.level).any()}
    if not counts:
        return {}
    periods, ends = {}, {}
    for signal, each in counts.items():
        due = each.upcoming(today, today + days, setup.step_days)
        ends[signal], periods[signal] = due[due > today], np.diff(due)[due[1:] > today]
    series = _future(timeline, state.series.stop, today, ends, periods)
    draws = draw(draw_particles(state, spec, to_simulate=True)[0], series)
    return {
        each.signal.name: Paths(each, today, ends[s], periods[s], draws[s])
        for s, each in counts.items()
    }


def _future(
    timeline: Timeline,
    start: int,
    today: int,
    ends: dict[str, Integers],
    periods: dict[str, Integers],
) -> Series:
    signals, step = timeline.setup.model.signals, timeline.setup.step_days
    days = np.arange(today + step, max(each[-1] for each in ends.values()) + 1, step)
    y = np.full((len(days), len(signals)), np.nan)
    opens = np.zeros(y.shape, bool)
    covariates = blank_covariates(days, timeline.setup, timeline.counts, timeline.parent_population)
    if "days_ahead" in timeline.setup.model.covariates:
        covariates["days_ahead"] = (days - today).astype(float)
    for signal, own in ends.items():
        column, counts = signals.index(signal), timeline.counts[signal]
        rows, starts = np.searchsorted(days, own), own - periods[signal]
        y[rows, column] = 0.0
        opens[np.searchsorted(days, starts[starts >= today], "right"), column] = True
        if periods[signal].max() >= 7:
            continue
        weekdays = counts.weekdays_after(today, np.arange(starts[0] + 1, own[-1] + 1))
        means = np.add.reduceat(weekdays, starts - starts[0], axis=1) / periods[signal]
        for part, values in zip(("reporting_fraction", "extra_dispersion"), means, strict=True):
            if name := timeline.setup.model.correction(signal, part):
                covariates[name][rows] = values
    return Series(start, y, np.zeros_like(y), opens, covariates)
