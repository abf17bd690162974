"""What people call the streams that a table knows by code: "Texas" for "48"."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from operator import itemgetter

from osmc.surveillance.files.layout import vocabulary
from osmc.surveillance.files.layout.header import Table
from osmc.surveillance.files.layout.vocabulary import fold
from osmc.surveillance.files.values.numbers import is_blank

_CODE_ENDING = re.compile("(?<=.)(code|id|fips|key)$")
_CODES_OF_PLACES = ("fips", "geovalue", "areacode")


def stream_names(
    table: Table, streams: Collection[str], *, lists_places: bool = False
) -> dict[str, str]:
    """Each stream's name, if it has just one, however spelt, in a column beside its code.

    Unless the table `lists_places`, a column that is headed just "name" may hold a patient's.
    """
    for code, columns in _pairs(table, ["name"] if lists_places else []):
        spellings = Counter(map(itemgetter(code, *columns), (row.cells for row in table.rows)))
        found: dict[str, dict[str, str]] = {stream: {} for stream in streams}
        for (stream, *parts), _ in spellings.most_common():
            if stream in found and (name := ", ".join(p for p in parts if not is_blank(p))):
                found[stream].setdefault(fold(name), name)
        names = {stream: n for stream, own in found.items() if len(own) == 1 for n in own.values()}
        # A state's name does not name its counties.
        if names and 2 * len(set(names.values())) > len(names):
            return {stream: name for stream, name in names.items() if name != stream}
    return {}


def _pairs(table: Table, bare: list[str]) -> Iterator[tuple[int, list[int]]]:
    """Each column that may hold codes, with the columns that would then hold their names."""
    for code, heading in enumerate(map(fold, table.names)):
        stem = _CODE_ENDING.sub("", heading)
        columns = [i for i in table.columns_named([f"{stem}name", stem]) if stem and i != code][:1]
        if not columns and heading in _CODES_OF_PLACES:
            places = table.columns_named(vocabulary.PLACE)
            columns = [i for i in places if not table.holds_counts(i)][:2]
        if columns:
            yield code, columns
    for column in table.columns_named(bare):
        yield from ((code, [column]) for code in range(len(table.names)) if code != column)
