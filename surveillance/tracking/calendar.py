"""The covariates that come from the date."""

import datetime as dt
from collections.abc import Collection

from osmc.inference.arrays import Floats, Integers

_EPOCH = dt.date(1970, 1, 1).toordinal()


def calendar_covariates(days: Integers, wanted: Collection[str]) -> dict[str, Floats]:
    """`day_of_year`, from 1, and `weekday`, from 0 for Monday, if they are wanted."""
    columns = {}
    if "day_of_year" in wanted:
        dates = (days - _EPOCH).astype("datetime64[D]")
        columns["day_of_year"] = (dates - dates.astype("datetime64[Y]")).astype(float) + 1
    if "weekday" in wanted:
        columns["weekday"] = (days - 1) % 7.0
    return columns
