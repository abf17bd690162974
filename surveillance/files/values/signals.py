"""Each signal's name and kind."""

import functools
from collections.abc import Sequence

from osmc.schemas.observation import COUNT_KINDS, Kind
from osmc.surveillance.files.layout import vocabulary
from osmc.surveillance.files.source import Source, listing


@functools.lru_cache
def signal_name(given: str, column: str, kind: str | None, has_denominator: bool = False) -> str:
    """The name that a flag or a cell gives, or else the one that the column and kind suggest."""
    if given:
        return given.lower() if given.lower() in vocabulary.SIGNALS else str(given)
    if kind in ("occupancy", "concentration"):
        return kind
    plain = (
        kind if kind and kind not in COUNT_KINDS else "positivity" if has_denominator else "cases"
    )
    words = vocabulary.words(column)
    return next((name for name, signs in vocabulary.SIGNAL_WORDS.items() if words & signs), plain)


def match_kinds(signals: Sequence[str], kinds: Sequence[Kind], source: Source) -> dict[str, Kind]:
    """One kind serves all signals, and several are matched to them in order."""
    if len(kinds) < 2:
        return {signal: kind for kind in kinds for signal in signals}
    if len(kinds) != len(signals):
        raise source.error(
            f"--kind is given {len(kinds)} times, for the signals {listing(signals)}. "
            "Give it once for all, or once for each in that order."
        )
    return dict(zip(signals, kinds, strict=True))
