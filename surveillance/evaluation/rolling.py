"""Notice a truth whose daily rows are already sums, before they are summed again."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence

import numpy as np

from osmc.schemas.errors import InputError
from osmc.schemas.observation import Observation
from osmc.surveillance.evaluation.hubverse import Forecasts
from osmc.surveillance.evaluation.scoring import outcomes
from osmc.surveillance.evaluation.totals import Totals
from osmc.surveillance.files.options import Warn

Streams = Mapping[str, Sequence[Observation]]

_FEWEST_PAIRS, _FEWEST_TASKS = 40, 3
_ECHO = -0.25
"""Halfway between the correlation of −0.5 that rolling sums have, and the 0 of daily counts."""


def check_not_rolling(forecasts: Forecasts, streams: Streams, warn: Warn) -> None:
    """Refuse a truth that shows both signs of rolling sums, and warn of one that shows either."""
    days = forecasts.days
    daily = {
        stream: own
        for stream, own in streams.items()
        if all(r.days == 1 and r.kind == "incident" for r in own)
    }
    if days == 1 or not daily:
        return
    signs = {
        f"each day's change tends to be undone {days} days later": _echoes(daily, days),
        "the forecasts are about the size of one row": _matches_one_row(forecasts, daily),
    }
    evidence = ", and ".join(sign for sign, shown in signs.items() if shown)
    fix = (
        f"Pass --rolling if each row is the sum of the {days} days up to its date, or "
        "--no-rolling if the rows should be added up."
    )
    if all(signs.values()):
        raise InputError(f"The truth looks like rolling sums: {evidence}. {fix}")
    if evidence:
        warn(f"The truth's rows were added up, but may be rolling sums already: {evidence}. {fix}")


def _echoes(streams: Streams, days: int) -> bool:
    """A day's noise enters a rolling sum, and leaves it `days` later with the opposite sign."""
    pairs = []
    for own in streams.values():
        totals = Totals(own)
        first, last = totals.dates[0], totals.dates[-1]
        rows = [totals.over(first + dt.timedelta(n), 1) for n in range((last - first).days + 1)]
        # Roots even out the noise of waves and lulls, and a second difference takes out trends.
        bends = np.diff(np.sqrt(np.array(rows, float)), 2)
        pairs.append(np.array([bends[:-days], bends[days:]]))
    both = np.hstack(pairs)
    earlier, later = both[:, np.isfinite(both).all(axis=0)]
    # Signs, so that no backlog or large stream decides. The sine turns them into a correlation.
    agreement = np.sign(earlier * later)
    return len(agreement) >= _FEWEST_PAIRS and math.sin(agreement.mean() * math.pi / 2) < _ECHO


def _matches_one_row(forecasts: Forecasts, streams: Streams) -> bool:
    rows, sums = (outcomes(forecasts.tasks, days, streams) for days in (1, forecasts.days))
    nearer = [
        # Nearer on the log scale, which a median of zero does not upset.
        forecasts.tasks[task].median ** 2 < rows[task] * total
        for task, total in sums.items()
        if rows[task] > 0
    ]
    return len(nearer) >= _FEWEST_TASKS and sum(nearer) > 0.75 * len(nearer)
