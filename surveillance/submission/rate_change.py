"""FluSight's categories for the change in weekly admissions, as defined since 2024–25."""

import datetime as dt

import numpy as np

from osmc.inference.arrays import Floats

TARGET = "wk flu hosp rate change"
DEFINED_SINCE = dt.date(2024, 10, 1)
CATEGORIES = ("large_decrease", "decrease", "stable", "increase", "large_increase")
LEAST_COUNT = 10
"""A change of fewer admissions is stable, whatever its rate."""
RATES = {0: (0.3, 1.7), 1: (0.5, 3.0), 2: (0.7, 4.0), 3: (1.0, 5.0)}
"""By horizon, the changes for each 100,000 from which a week is not stable, and is large."""


def category_chances(changes: Floats, horizon: int, population: int) -> dict[str, float]:
    """From draws of a horizon's count less that of the week before the reference date."""
    sizes = np.abs(changes)
    steps = np.searchsorted(RATES[horizon], sizes * 100_000 / population, "right")
    places = 2 + np.sign(changes).astype(int) * steps * (sizes >= LEAST_COUNT)
    chances = np.bincount(places, minlength=len(CATEGORIES)) / len(changes)
    return dict(zip(CATEGORIES, chances.tolist(), strict=True))
