"""Signals that are no counts: shares, rates and concentrations.

Their size says nothing of their noise, and their unit must change nothing. So whatever is learned
of their reporting is learned from nominal counts, which are in proportion to their first value.
"""

import math
from typing import NamedTuple

import numpy as np

from osmc.inference.arrays import Floats, Integers, Mask
from osmc.inference.model.signals import HIGHEST_SHARE, NOMINAL_COUNT, SignalSpec
from osmc.schemas.limits import COUNT
from osmc.surveillance.counts.outliers import CERTAIN_FAULT, FAULT_CHANCE, suspects
from osmc.surveillance.counts.periods import Periods
from osmc.surveillance.counts.vintages import Vintages, is_of_kind
from osmc.surveillance.counts.weekdays import period_effects

RECENT_VALUES = 7
ABRUPT_ZERO = 20
"""Zeros straight after three values of this many times the detection limit mean no data."""


class Measured(NamedTuple):
    """The fields of `Counts` that such a signal works out in its own way."""

    values: Floats
    below: Floats
    limits: Floats
    denominators: Floats
    reporting_fraction: Floats
    extra_dispersion: Floats
    outlier: Floats
    level: Floats
    weekdays: Floats


def scale_of(signal: SignalSpec, vintages: Vintages) -> float:
    """The first value or bound above zero, as it was first reported. A rate's is for one day."""
    if signal.is_count:
        return NOMINAL_COUNT
    sizes = np.fmax(vintages.values, vintages.below)
    if signal.kind == "positivity":
        is_told = ~np.isnan(vintages.values) & (vintages.denominators > 0)
        sizes = np.where(is_told, (sizes + 0.5) / (vintages.denominators + 1), 0.0)
    rows = (sizes > 0).nonzero()[0]
    if not (rows := rows[is_of_kind(signal, vintages, rows)]).size:
        return 0.01 * signal.whole
    return float(sizes[rows[0]] / (vintages.days[rows[0]] if signal.adds_up else 1))


def unit_of(signal: SignalSpec, scale: float) -> float:
    """The intensity that one nominal count stands for. A true count's is 1."""
    return float(signal.intensity(scale) / NOMINAL_COUNT)


def as_counts(signal: SignalSpec, vintages: Vintages, rows: Integers) -> tuple[Vintages, float]:
    """Nominal counts from which to learn a delay, and the intensity that one stands for.

    They are scaled to the newest of these rows, so that chance matters little among those.
    """
    if signal.is_count:
        return vintages, 1.0
    values = vintages.values
    if signal.kind == "positivity":
        values = values / np.where(vintages.denominators > 0, vintages.denominators, np.nan)
    intensities = signal.intensity(values)
    recent = intensities[rows][intensities[rows] > 0][-RECENT_VALUES:]
    unit = float(recent.max()) / (2 * NOMINAL_COUNT) if recent.size else 1.0
    return vintages._replace(values=np.minimum(intensities / unit, COUNT)), unit


def measure(
    signal: SignalSpec,
    periods: Periods,
    denominators: Floats,
    unit: float,
    completeness: tuple[Floats, Floats],
) -> Measured:
    ends, days, values, below, _ = periods
    (complete, uncertainty), limits = completeness, np.zeros(len(ends))
    if signal.kind == "positivity":
        tests = np.where(denominators > 0, denominators, np.nan)
        guesses = (np.where(below > 0, (below - 1) / 2, values) + 0.5) / (tests + 1)
        values, below = values / tests, np.nan_to_num(below / tests)
    else:
        limits = np.where(values == 0, _least_so_far(values, unit), below)
        guesses = np.where(limits > 0, limits / 2, values)
    lengths = np.maximum(days, 1) if signal.adds_up else np.ones(len(days))
    nominal = signal.intensity(guesses) / unit
    # The sewer keeps no office hours, so its samples are passed off as weeks, which have no effect.
    spans = np.maximum(days, 7) if signal.is_point else days
    effects, variances, weekdays = period_effects(nominal / (complete * lengths), ends, spans)
    exposure = complete * effects * lengths
    doubts, level = suspects(nominal, exposure, ends, days)
    expected = level * exposure * unit
    if signal.kind == "positivity":
        # Lomax's distribution, as for any other count.
        counts, usual = guesses * denominators, signal.value(expected) * denominators + 1
        chances = usual / ((counts + usual) * (counts + usual + 1))
    else:
        chances = expected / np.square(nominal * unit + expected) * signal.slope(guesses)
        is_full = signal.is_share & (guesses > HIGHEST_SHARE * signal.whole)
        chances[(limits > 0) | is_full] = 1.0
    with np.errstate(divide="ignore"):
        outlier = np.where(np.isfinite(doubts), np.log(FAULT_CHANCE * chances), -np.inf)
    is_outage = _outages(values, limits)
    outlier[is_outage], level[is_outage] = CERTAIN_FAULT, np.nan
    extra = uncertainty + variances
    return Measured(
        values, below, limits, denominators, complete * effects, extra, outlier, level, weekdays
    )


def _least_so_far(values: Floats, unit: float) -> Floats:
    """What a zero is taken to lie under: half the least value that has been reported above it."""
    least = np.minimum.accumulate(np.where(values > 0, values, math.inf))
    return np.where(least < math.inf, least, unit * NOMINAL_COUNT) / 2


def _outages(values: Floats, limits: Floats) -> Mask:
    """Runs of zeros that no decline led up to, as when a source writes 0 for what it lacks."""
    known = (~np.isnan(values)).nonzero()[0]
    is_zero, found = values[known] == 0, np.zeros(len(values), bool)
    edges = np.diff(is_zero, prepend=False, append=False).nonzero()[0]
    for start, stop in edges.reshape(-1, 2).tolist():
        if start >= 3:
            before = values[known[start - 3 : start]].min()
            found[known[start:stop]] = 0 < ABRUPT_ZERO * limits[known[start]] < before
    return found
