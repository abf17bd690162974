"""Rows of text: the one form to which every file format is brought."""

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

# Zero-width spaces come with text copied from the web, and NULs pad fixed-width exports.
_PADDING = re.compile(r"^[\s\x00\u200b\u200e\u200f\u2060]+|[\s\x00\u200b\u200e\u200f\u2060]+$")


class Row(NamedTuple):
    line: int
    cells: list[str]


def tidy(text: str) -> str:
    """A cell without its padding, and with one spelling for each accented letter."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _PADDING.sub("", text))
    text = text.strip()
    # ="01" is how exports stop a spreadsheet from dropping the zero.
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def as_text(value: object) -> str:
    """A typed cell, written so that it can be read back in only one way."""
    match value:
        case str():
            return tidy(value)
        case None:
            return ""
        case bytes():
            return tidy(value.decode(errors="replace"))
        case float() | Decimal():
            text = repr(float(value)).removesuffix(".0")
            # Three decimals would look like a group of thousands.
            return text + "0" if text[-4:-3] == "." else text
        case dt.datetime():
            return value.date().isoformat()
        case _:
            return str(value)


def typed_rows(records: Iterable[Iterable[object]], first: int = 1) -> list[Row]:
    """Number the records from `first`, and drop the blank ones."""
    rows = (Row(n, [as_text(value) for value in record]) for n, record in enumerate(records, first))
    return [row for row in rows if any(row.cells)]
