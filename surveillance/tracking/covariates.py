"""The covariates that come from the date."""

import datetime as dt
from collections.abc import Collection, Sequence

import numpy as np

from osmc.inference.arrays import Floats, Integers

_EPOCH = dt.date(1970, 1, 1).toordinal()
_PULSES = {"holiday": (3, 5), "after_holiday": (17, 8)}
"""The days after a holiday at which each pulse peaks, and its standard deviation in days."""


def calendar_covariates(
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
