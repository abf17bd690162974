"""Counts as people write them: `1,234`, `1.234,5`, `1 234`, `<5`, `n/a`."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from osmc.schemas import limits
from osmc.surveillance.files.options import DecimalMark
from osmc.surveillance.files.source import Source, quote

_LOOKALIKES = str.maketrans("−，．＜’\u00a0\u202f\u2009", "-,.<'   ")
_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "missing", ".", "\\n"}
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


class CellValue(NamedTuple):
    value: float | None = None
    below: int | None = None


def readings(text: str) -> dict[DecimalMark, float]:
    """The number that a text spells under each decimal mark that fits it."""
    text = text.translate(_LOOKALIKES)
    return {
        mark: float(text.translate(plain))
        for mark, (pattern, plain) in _NUMBERS.items()
        # With an exponent there are no thousands, so 1.234e3 has one reading.
        if pattern.fullmatch(text) and not ("e" in text.lower() and _GROUP_MARKS[mark] in text)
    }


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
) -> dict[str, CellValue]:
    """What each text means, given one column's cells with their line numbers, in file order."""
    lines = {text: line for line, text in reversed(cells)}
    numbers = {text: readings(text) for text in dict.fromkeys(text for _, text in cells)}
    ambiguous = [text for text, ways in numbers.items() if len(set(ways.values())) > 1]
    if ambiguous and decimal is None:
        decimal = _mark_shown(numbers) or _mark_implied(cells, numbers, ambiguous, separator)
        if decimal is None:
            text = ambiguous[0]
            raise source.error(
                f"{quote(text)} could be a fraction or thousands, and no other row settles it. "
                f"Pass --decimal point to read it as {numbers[text]['point']:g}, or "
                f"--decimal comma for {numbers[text]['comma']:g}.",
                lines[text],
            )

    counts, caveats = {}, {}
    for text, ways in numbers.items():
        number = ways.get(decimal or "point", next(iter(ways.values()), None))
        counts[text] = CellValue()
        if number is None:
            if not is_missing(text):
                counts[text] = _suppressed(text, lines[text], source)
            elif not is_blank(text):
                caveats[text] = f"{quote(text)} is taken as missing. If it means none, write 0."
        elif number < 0:
            caveats[text] = f"{quote(text)} is negative, as a correction is, and taken as missing."
        elif number > limits.COUNT:
            raise source.error(
                f"{quote(text)} is over the limit of {limits.COUNT:,} for a count. Fix it, or "
                "choose another column with --value-column.",
                lines[text],
            )
        else:
            counts[text] = CellValue(number)
    source.warn_each(
        [(caveats[text], line) for line, text in cells if text in caveats],
        "values taken as missing",
    )
    return counts


def _suppressed(text: str, line: int, source: Source) -> CellValue:
    found = _SUPPRESSED.fullmatch(text.translate(_LOOKALIKES))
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


def _mark_shown(numbers: dict[str, dict[DecimalMark, float]]) -> DecimalMark | None:
    """The mark that numbers such as 12,5 or 1.234.567 leave no doubt about."""
    shown = {mark for ways in numbers.values() if len(ways) == 1 for mark in ways}
    return shown.pop() if len(shown) == 1 else None


def _mark_implied(
    cells: Sequence[tuple[int, str]],
    numbers: dict[str, dict[DecimalMark, float]],
    ambiguous: list[str],
    separator: str | None,
) -> DecimalMark | None:
    """The mark that makes the ambiguous numbers whole, if all else points the same way."""
    decimals: set[DecimalMark] = {"point" if "," in text else "comma" for text in ambiguous}
    if len(decimals) > 1 or any(len(ways) == 1 for ways in numbers.values()):
        return None
    decimal = decimals.pop()
    # Where the comma is the decimal mark, fields are separated by something else.
    if decimal == "point" and separator == ",":
        return decimal
    # 1.020 next to 987 is a thousand and twenty.
    doubtful = set(ambiguous)
    neighbours = [
        (numbers[text][decimal], numbers[other][decimal])
        for pair in pairwise(text for _, text in cells)
        for text, other in (pair, pair[::-1])
        if text in doubtful and other not in doubtful and numbers[other]
    ]
    # The two readings are a thousandfold apart, and √1000 is halfway.
    nearer = [abs(whole) < math.sqrt(1000) * abs(other) for whole, other in neighbours]
    return decimal if nearer and all(nearer) else None
