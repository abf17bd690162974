"""The covariates that the tracker supplies, for a model that reads them."""

import datetime as dt
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from osmc.inference.arrays import Floats, Integers
from osmc.inference.model.roles import CORRECTIONS
from osmc.surveillance.counts.signal_counts import Counts
from osmc.surveillance.tracking.models import ModelSetup

PARENT_WEEK, PARENT_COUNT, PARENT_POPULATION = "parent_week", "parent_count", "parent_population"
"""Whether a week of the parent's ends with the step; its count, or −1; and its population."""
_EPOCH = dt.date(1970, 1, 1).toordinal()
_PULSES = {"holiday": (3, 5), "after_holiday": (17, 8)}
"""The days after a holiday at which each pulse peaks, and its standard deviation in days."""


def blank_covariates(
    days: Integers, setup: ModelSetup, counts: Mapping[str, Counts], parent_population: int | None
) -> dict[str, Floats]:
    """For steps that end on these days, before any count has its say."""
    model, roles = setup.model, setup.model.roles
    values: dict[str | None, ArrayLike | None] = {roles.first_count: 0.0}
    values |= {model.correction(s, name): v for s in counts for name, v in CORRECTIONS.items()}
    values[roles.population] = setup.population
    if parent := counts.get(roles.parent or ""):
        values |= {PARENT_WEEK: (days - parent.ends[0]) % 7 == 0, PARENT_COUNT: -1.0}
    values[PARENT_POPULATION] = parent_population
    wanted = {name: v for name, v in values.items() if v is not None and name in model.covariates}
    columns = {str(name): np.full(len(days), value, float) for name, value in wanted.items()}
    return columns | _calendar(days, setup.step_days, setup.preset.holidays, model.covariates)


def fill_covariates(
    covariates: dict[str, Floats],
    days: Integers,
    stops: Integers,
    setup: ModelSetup,
    counts: Mapping[str, Counts],
) -> None:
    """Write what the counts say into blank covariates. `stops` ends each date's steps."""
    roles = setup.model.roles
    for signal, each in counts.items():
        rows = np.searchsorted(days, each.ends)
        for correction in CORRECTIONS:
            if name := setup.model.correction(signal, correction):
                covariates[name][rows] = getattr(each, correction)
        if signal == roles.parent and PARENT_COUNT in covariates:
            covariates[PARENT_COUNT][rows] = np.nan_to_num(each.values, nan=-1.0)
    if roles.first_count in covariates:
        levels = _levels(next(iter(counts.values())), days[stops - 1])
        covariates[roles.first_count] = np.repeat(levels, np.diff(stops, prepend=0))


def _levels(counts: Counts, dates: Integers) -> Floats:
    """The level last shown by each date; before any, the first to come."""
    known = ~np.isnan(counts.level)
    if not known.any():
        return np.zeros(len(dates))
    last = np.searchsorted(counts.ends[known], dates, "right") - 1
    return counts.level[known][np.maximum(last, 0)]


def _calendar(
    days: Integers, step_days: int, holidays: Sequence[str], wanted: Collection[str]
) -> dict[str, Floats]:
    """Those that are wanted, for the middle of each step."""
    days = days - step_days // 2
    dates = (days - _EPOCH).astype("datetime64[D]")
    years = dates.astype("datetime64[Y]")
    columns = {}
    if "day_of_year" in wanted:
        columns["day_of_year"] = (dates - years).astype(float) + 1
    if "weekday" in wanted:
        columns["weekday"] = (days - 1) % 7.0
    for name, (peak, width) in _PULSES.items():
        if name in wanted:
            columns[name] = pulse = np.zeros(len(days))
            for month, day in (map(int, holiday.split("-")) for holiday in holidays):
                for offset in -1, 0, 1:
                    months = np.timedelta64(12 * offset + month - 1, "M")
                    first = (years + months).astype(dates.dtype)
                    distance = ((dates - first).astype(float) - (day - 1) - peak) / width
                    np.maximum(pulse, np.exp(-0.5 * distance**2) * (abs(distance) < 4), out=pulse)
    return columns
