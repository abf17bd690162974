"""Notice running totals that are about to be taken for new counts."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate, pairwise

from osmc.schemas.observation import Observation
from osmc.surveillance.files.layout import vocabulary
from osmc.surveillance.files.source import Source, quote

_SUSPECT_RISES = 7
_CERTAIN_RISES = 60
# Real totals do fall now and then, when duplicates are removed.
_FALLS_PER_RISE = 0.05
_FIX = "Pass --kind cumulative if it is, or --kind incident if it holds new counts."


def check_not_running_total(
    column: str, observations: Sequence[Observation], source: Source
) -> None:
    """Refuse a column that can only be a running total, and warn of one that may be."""
    changes = _changes(observations)
    rises = sum(change > 0 for series in changes for change in series)
    falls = sum(change < 0 for series in changes for change in series)
    if falls > _FALLS_PER_RISE * rises and falls > 1:
        return
    evidence = f"it rises {rises:,} times and " + (
        f"falls only {falls:,}" if falls else "never falls"
    )
    if vocabulary.words(column) & vocabulary.CUMULATIVE_WORDS:
        raise source.error(f"{quote(column)} is named like a running total. {_FIX}")
    if falls > _FALLS_PER_RISE * rises:
        return
    if any(map(_is_certain, changes)):
        raise source.error(f"{quote(column)} looks like a running total: {evidence}. {_FIX}")
    if any(sum(change > 0 for change in series) >= _SUSPECT_RISES for series in changes):
        source.warn(
            f"{quote(column)} is read as new counts, but may be a running total: {evidence}. {_FIX}"
        )


def _changes(observations: Sequence[Observation]) -> list[list[float]]:
    """For each stream, the differences between its successive values, as last revised."""
    values: dict[str, dict[dt.date, float]] = defaultdict(dict)
    for observation in sorted(observations, key=lambda observation: observation.known_on):
        if observation.value is not None:
            values[observation.stream][observation.date] = observation.value
    return [
        [later - earlier for (_, earlier), (_, later) in pairwise(sorted(series.items()))]
        for series in values.values()
    ]


def _is_certain(changes: list[float]) -> bool:
    """A growing outbreak also only rises. But its rises do not come as a wave that then recedes."""
    if sum(change > 0 for change in changes) < _CERTAIN_RISES:
        return False
    fortnights = [sum(changes[i : i + 14]) for i in range(0, len(changes) - 13, 14)]
    peaks = accumulate(fortnights, max)
    return any(rise < peak / 3 for rise, peak in zip(fortnights, peaks, strict=True))
