"""A reporting delay that the user states, for a feed whose vintages cannot show it."""

import numpy as np

from osmc.inference.arrays import Floats
from osmc.inference.epidemics.delays import daily_probabilities
from osmc.schemas.errors import InputError
from osmc.schemas.tracking import ModelSettings
from osmc.surveillance.nowcast.triangle import LONGEST_DELAY

MOST_BEYOND = 0.05
"""The share of cases that may come after the longest delay."""


def stated_delays(settings: ModelSettings) -> dict[str | None, Floats]:
    """The probabilities of a delay of 0, 1, 2… days by signal, and under None for every signal."""
    if (stated := settings.reporting_delay) is None:
        return {}
    if not settings.settle_days:
        raise InputError(
            "model.reporting_delay has no effect with model.settle_days = 0, which takes every "
            "count as complete. Remove one of them."
        )
    delays: dict[str | None, Floats] = {}
    for signal, spec in stated.items() if isinstance(stated, dict) else [(None, stated)]:
        where = "model.reporting_delay" + (f".{signal}" if signal else "")
        try:
            probabilities = daily_probabilities(spec)
        except ValueError as error:
            raise InputError(f"{where}: {error}") from None
        if (beyond := np.sum(probabilities[LONGEST_DELAY + 1 :])) > MOST_BEYOND:
            raise InputError(
                f"{where} has {beyond:.0%} of cases over {LONGEST_DELAY} days late, which is the "
                "longest delay. Check its parameters, which are in days."
            )
        delays[signal] = probabilities[: LONGEST_DELAY + 1]
    return delays
