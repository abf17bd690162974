"""Counts as people write them: `1,234`, `1.234,5`, `1 234`, `<5`, `n/a`."""

import functools
import math
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from osmc.schemas import limits
from osmc.surveillance.files.formats.cells import NumberCell
from osmc.surveillance.files.options import DecimalMark
from osmc.surveillance.files.source import Source, quote

_LOOKALIKES = str.maketrans("−，．＜’\u00a0\u202f\u2009", "-,.<'   ")
_MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "<na>",
    "nan",
    "nat",
    "null",
    "none",
    "missing",
    ".",
    "\\n",
}
# Tables use these for "none", "withheld" and "unknown" alike, so they earn a warning.
_UNCLEAR = re.compile(r"[-–—*.…:?x]+|n\.?[dr]\.?|suppressed|unknown|#[\w/]+[!?]", re.IGNORECASE)
_SUPPRESSED = re.compile(r"(<=|≤|<|[01] ?[-–]) ?(\d{1,9})")


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    # Groups of two are Indian: 1,23,456.
    grouped = rf"(?!0)\d{{1,3}}(?:[{group} ']\d{{2,3}})*[{group} ']\d{{3}}"
    return re.compile(
        rf"[-+]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    )


_GROUP_MARKS = {"point": ",", "comma": "."}
_NUMBERS: dict[DecimalMark, tuple[re.Pattern[str], dict[int, int | None]]] = {
    "point": (_number_pattern(".", ","), str.maketrans("", "", ", '")),
    "comma": (_number_pattern(",", "."), str.maketrans(",", ".", ". '")),
}

Readings = Mapping[DecimalMark, float]


class CellValue(NamedTuple):
    value: float | None = None
    below: int | None = None


@functools.lru_cache(maxsize=2**16, typed=True)
def readings(text: str) -> Readings:
    """The number that a cell holds under each decimal mark that fits it."""
    if isinstance(text, NumberCell):
        return {"point": float(text)}
    text = text.translate(_LOOKALIKES)
    return {
        mark: float(text.translate(plain))
        for mark, (pattern, plain) in _NUMBERS.items()
        # With an exponent there are no thousands, so 1.234e3 has one reading.
        if pattern.fullmatch(text) and not ("e" in text.lower() and _GROUP_MARKS[mark] in text)
    }


def is_ambiguous(ways: Readings) -> bool:
    return len(set(ways.values())) > 1


def is_number(text: str) -> bool:
    return bool(readings(text))


def is_count(text: str) -> bool:
    return is_number(text) or bool(_SUPPRESSED.fullmatch(text.translate(_LOOKALIKES)))


def is_blank(text: str) -> bool:
    """Whether a text is empty, or one of the ways in which programs write an empty cell."""
    return text.lower() in _MISSING


def is_missing(text: str) -> bool:
    return is_blank(text) or bool(_UNCLEAR.fullmatch(text))


def read_counts(
    cells: Sequence[tuple[int, str]],
    decimal: DecimalMark | None,
    separator: str | None,
    source: Source,
    *,
    summed: bool = False,
) -> list[CellValue]:
    """What each cell means, given one column's cells with their line numbers, in file order.

    Cells that will be `summed` may be negative, and may not be suppressed.
    """
    numbers = [readings(text) for _, text in cells]
    if decimal is None and any(map(is_ambiguous, numbers)):
        decimal = _settle_mark(numbers, separator)

    counts = []
    caveats: list[tuple[str, int | None]] = []
    for (line, text), ways in zip(cells, numbers, strict=True):
        if decimal is None and is_ambiguous(ways):
            raise source.error(
                f"{quote(text)} could be a fraction or thousands, and no other row settles it. "
                f"Pass --decimal point to read it as {ways['point']:g}, or "
                f"--decimal comma for {ways['comma']:g}.",
                line,
            )
        number = ways.get(decimal or "point", next(iter(ways.values()), None))
        count = CellValue()
        if number is None:
            if not is_missing(text):
                count = _suppressed(text, line, source, summed)
            elif not is_blank(text):
                caveat = f"{quote(text)} is taken as missing. If it means none, write 0."
                caveats.append((caveat, line))
        elif number < 0 and not summed:
            caveat = f"{quote(text)} is negative, as a correction is, and taken as missing."
            caveats.append((caveat, line))
        elif abs(number) > limits.COUNT:
            raise source.error(
                f"{source.unread(text, 'count')} is over the limit of {limits.COUNT:,} for a "
                "count. Fix it, or choose another column with --value-column.",
                line,
            )
        else:
            count = CellValue(number)
        counts.append(count)
    source.warn_each(caveats, "values taken as missing")
    return counts


def _suppressed(text: str, line: int, source: Source, summed: bool) -> CellValue:
    found = _SUPPRESSED.fullmatch(text.translate(_LOOKALIKES))
    if summed:
        raise source.error(
            f"{source.unread(text, 'count')} is not a number, so it cannot be added to others. "
            "Write one, or choose another column with --value-column.",
            line,
        )
    if found is None:
        raise source.error(
            f"{quote(text)} is not a count. Write a number, a bound such as <5, or nothing if it "
            "is missing; or choose another column with --value-column.",
            line,
        )
    below = int(found[2]) + (found[1] != "<")
    if not 1 <= below <= limits.SUPPRESSED_BELOW:
        raise source.error(
            f"The bound in {quote(text)} must be from <1 to <{limits.SUPPRESSED_BELOW}. "
            "Leave the cell empty to mark the count as missing.",
            line,
        )
    return CellValue(below=below)


def _settle_mark(numbers: Sequence[Readings], separator: str | None) -> DecimalMark | None:
    """The mark that other numbers show, or else the one that makes the ambiguous ones whole."""
    # Numbers such as 12,5 or 1.234.567 leave no doubt.
    if shown := {mark for ways in numbers if len(ways) == 1 for mark in ways}:
        return shown.pop() if len(shown) == 1 else None
    marks = {max(ways, key=lambda mark: abs(ways[mark])) for ways in filter(is_ambiguous, numbers)}
    if len(marks) > 1:
        return None
    decimal = marks.pop()
    # Where the comma is the decimal mark, fields are separated by something else.
    if decimal == "point" and separator == ",":
        return decimal
    # 1.020 next to 987 is a thousand and twenty: its readings are a thousandfold apart, and
    # √1000 is halfway.
    nearer = [
        abs(ways[decimal]) < math.sqrt(1000) * abs(other[decimal])
        for pair in pairwise(numbers)
        for ways, other in (pair, pair[::-1])
        if is_ambiguous(ways) and other and not is_ambiguous(other)
    ]
    return decimal if nearer and all(nearer) else None
