"""CSV and its relatives."""

import csv
import io
import re
from collections import Counter
from itertools import islice

from osmc.surveillance.files.formats.cells import Row, tidier
from osmc.surveillance.files.source import Source
from osmc.surveillance.files.values.date_spellings import is_date

# Among equals the first wins: commas also turn up inside numbers and names, and tabs do not.
_SEPARATORS = "\t;|,"
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[\r\n]', re.IGNORECASE)


def find_separator(text: str) -> str:
    """The separator that splits most of the first lines into one number of fields."""
    if hint := _EXCEL_HINT.match(text):
        return hint[1]
    lines = list(islice(filter(str.strip, io.StringIO(text[: 2**20], newline=None)), 200))
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]

    def agreement(separator: str) -> int:
        counts = Counter(line.count(separator) for line in unquoted if separator in line)
        return max(counts.values(), default=0)

    best = max(_SEPARATORS, key=agreement)
    if sum(is_date(line.strip('"\n ')) for line in lines) > len(lines) / 2:
        return "\t"  # One column, whose dates may have spaces and commas in them.
    return best if agreement(best) else " "


def delimited_rows(text: str, separator: str, source: Source, *, strict: bool = True) -> list[Row]:
    """The rows that are not blank, each numbered by the line on which it starts."""
    reader = csv.reader(
        io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True, strict=strict
    )
    unclosed = "A quotation mark is not closed, or a field is far too long. Fix that line."
    rows, line, tidy = [], 1, tidier(text)
    try:
        for fields in reader:
            if not strict and any("\n" in field for field in fields):
                raise source.error(unclosed, line)
            if any(cells := list(map(tidy, fields))):
                rows.append(Row(line, cells))
            line = reader.line_num + 1
    except csv.Error:
        if strict:
            # Text after a closing quote is harmless, unless the quotes have swallowed lines.
            return delimited_rows(text, separator, source, strict=False)
        raise source.error(unclosed, line) from None
    return rows
