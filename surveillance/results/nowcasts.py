"""The final counts of the dates that are still incomplete, drawn jointly with a forecast."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from osmc.inference.arrays import Floats, Integers
from osmc.inference.filtering.simulation import draw_signal
from osmc.inference.model.rng import generator
from osmc.inference.smc2.posterior import draw_particles
from osmc.inference.smc2.state import SMC2Spec, SMC2State
from osmc.schemas.limits import COUNT
from osmc.schemas.results import LEVELS, Nowcast, ReportingDelay
from osmc.surveillance.counts.signal_counts import Counts
from osmc.surveillance.nowcast.completeness import Lateness
from osmc.surveillance.nowcast.final_counts import Reported, draw_final_counts
from osmc.surveillance.results.summaries import quantiles, rounded
from osmc.surveillance.tracking.timeline import Timeline

COMPLETE = 0.002
"""A date is complete when less than this share of its count is expected to change."""
LEVEL_DATES = 21
"""The complete dates that help to find the level."""
REPEATS, MAGNIFIED = 8, 1000.0
"""A model only draws counts. The mean of so many, so many times larger, is near their mean."""


class FinalCounts(NamedTuple):
    """`draws` is (rows, draws), for these rows of a signal's `Counts`."""

    rows: Integers
    draws: Floats


def lateness(timeline: Timeline, state: SMC2State, counts: Counts) -> Lateness | None:
    """None on a settled date, whose results no release may change, and for a lapsed signal."""
    is_current = counts.unsettled_from >= timeline.unsettled_from
    return counts.lateness if is_current and state.step > timeline.settled_steps else None


def final_counts(
    timeline: Timeline, state: SMC2State, spec: SMC2Spec, signal: str, since: int
) -> FinalCounts | None:
    """For the incomplete dates after the day `since`. `signal` is the model's name for it."""
    counts, today = timeline.counts[signal], timeline.date(state.step - 1).toordinal()
    if not (late := lateness(timeline, state, counts)):
        return None
    stop = counts.ends.searchsorted(today, "right")
    rows = (~np.isnan(counts.values[:stop]) & (counts.days[:stop] > 0)).nonzero()[0]
    is_open = late.delay.to_come(counts.ends[rows], late.ages[rows]) >= COMPLETE
    if not (is_open := is_open & (counts.ends[rows] > since)).any():
        return None
    incomplete = len(rows) - int(is_open.argmax())
    rows = rows[-incomplete - LEVEL_DATES :]
    effects = counts.reporting_fraction[rows] / counts.completeness[rows]
    own = counts.signal
    exposures = effects * (counts.days[rows] if own.adds_up else 1)
    values = counts.values[rows] + late.set_aside[rows]
    nominal = np.minimum(own.intensity(values) / late.unit, COUNT)
    reported = Reported(counts.ends[rows], counts.days[rows], late.ages[rows], nominal, exposures)
    newest = _expected(state, spec, signal, effects[-1] * late.late_growth)
    newest = newest if own.is_count and counts.ends[rows[-1]] == today else newest * np.nan
    rng = generator(spec.key, state.step, "nowcast", signal)
    draws = draw_final_counts(reported, len(rows) - incomplete, late.delay, newest, rng)
    return FinalCounts(rows[-incomplete:], own.value(np.maximum(draws, 0) * late.unit))


def _expected(state: SMC2State, spec: SMC2Spec, signal: str, fraction: float) -> Floats:
    """Each particle's mean for the newest count, or NaN if the model takes no correction."""
    block = draw_particles(state, spec, to_simulate=True)[0]
    if not (name := spec.model.correction(signal, "reporting_fraction")):
        return np.full(block.weights.size, np.nan)
    vars(block.theta)[name] = fraction * MAGNIFIED
    if name := spec.model.correction(signal, "extra_dispersion"):
        vars(block.theta)[name] = 0.0
    with np.errstate(all="ignore"):
        draws = [draw_signal(block, signal).ravel() for _ in range(REPEATS)]
    return np.mean(draws, axis=0) / MAGNIFIED  # type: ignore[no-any-return]


def nowcasts(counts: Counts, finals: FinalCounts) -> list[Nowcast]:
    """Each incomplete date, and then each whole week of shorter periods that ends on one."""
    assert counts.lateness
    rows, first = finals.rows, max(int(finals.rows[0]) - 6, 0)
    part = slice(first, rows[-1] + 1)
    ends, days, own = counts.ends[part], counts.days[part], rows - first
    reported = counts.values[part] + counts.lateness.set_aside[part]
    periods, draws = np.array([ends[own], days[own], reported[own]]), finals.draws
    if counts.signal.adds_up:
        known, added = ~np.isnan(reported), np.zeros((len(ends) + 1, draws.shape[1]))
        added[own + 1] = draws - reported[own, None]
        starts = ends.searchsorted(ends[own] - 7, "right")
        sums = np.cumsum(np.pad(np.where(known, [days, reported], 0), ((0, 0), (1, 0))), axis=1)
        covered, totals = sums[:, own + 1] - sums[:, starts]
        whole, added = (covered == 7) & (days[own] < 7), added.cumsum(axis=0)
        weeks = totals[whole, None] + added[own[whole] + 1] - added[starts[whole]]
        periods = np.hstack([periods, np.array([ends[own], covered, totals])[:, whole]])
        draws = np.vstack([draws, weeks])
    # Six significant digits would not keep a large count whole.
    table = np.column_stack([periods[2], quantiles(draws, LEVELS)])
    table = table.round(6) if counts.signal.is_count else rounded(table)
    return [
        Nowcast(dt.date.fromordinal(int(end)), int(length), count, row)
        for (end, length), (count, *row) in zip(periods[:2].T.tolist(), table.tolist(), strict=True)
    ]


def reporting_delay(counts: Counts, finals: FinalCounts) -> ReportingDelay | None:
    """At the ages that the incomplete dates have, and averaged over their weekdays."""
    assert counts.lateness
    if not counts.lateness.delay.paces:
        return None
    ages = np.unique(counts.lateness.ages[finals.rows])
    dates, at = np.meshgrid(counts.ends[finals.rows[-7:]], ages)
    shares = counts.lateness.delay.shares(dates, at).mean(axis=1)
    return ReportingDelay(ages.tolist(), shares.round(4).tolist())
