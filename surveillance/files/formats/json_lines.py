"""JSON Lines, or one JSON array, as observation events or as the rows of a table."""

import datetime as dt
import difflib
import io
import json
from collections.abc import Iterable
from dataclasses import replace

from osmc.schemas.errors import InputError
from osmc.schemas.observation import Observation, make_observation
from osmc.surveillance.files.formats.cells import Row, as_cell, tidy
from osmc.surveillance.files.source import Numbered, Source, quote

Records = list[tuple[int, object]]
"""Each with its number. A line stays text until it is needed, which takes far less memory."""


def split_records(text: str, source: Source) -> tuple[Records, Source]:
    """The records, and the source with its word for their numbers."""
    if not text.lstrip().startswith("["):
        # Not `splitlines`, which also splits at characters that JSON allows inside a string.
        lines = enumerate(io.StringIO(text, newline=None), 1)
        return [(number, line) for number, line in lines if line.strip()], source
    try:
        return list(enumerate(json.loads(text), 1)), replace(source, unit="item")
    except (ValueError, RecursionError) as error:
        raise source.error(f"{error}. Write one JSON object on each line.") from None


def events(records: Iterable[tuple[int, object]], source: Source) -> tuple[Numbered, bool]:
    """The observations if the service would take every record, and whether any states its days."""
    today = dt.datetime.now(dt.UTC).date()
    observations, states_days = [], False
    for number, record in records:
        fields = _fields(number, record, source)
        states_days |= "days" in fields
        try:
            observation = make_observation(fields, today)
            (observation.stream + observation.signal).encode()  # Half a character has no bytes.
            observations.append((number, observation))
        except (InputError, UnicodeError):
            return [], False
    return observations, states_days


def record_rows(records: Records, source: Source) -> list[Row]:
    """The names of all fields as row 0, and then the records."""
    names: dict[str, object] = {}
    rows = []
    for number, record in records:
        names |= (fields := _fields(number, record, source))
        if fields.get("delete") in (True, "true", "True", "TRUE"):
            raise source.error(
                "This is a deletion, and a file holds only observations. Leave it out, with the "
                "rows that it takes back. For a running service, see osmc streams delete.",
                number,
            )
        rows.append(Row(number, [as_cell(fields.get(name)) for name in names]))
    if {"stream", "date", "value"} <= names.keys():
        _warn_of_misspelt_fields(set(names), source)
    return [Row(0, [tidy(name) for name in names]), *(row for row in rows if any(row.cells))]


def _warn_of_misspelt_fields(names: set[str], source: Source) -> None:
    known = set(Observation.__struct_fields__)
    for field in sorted(known - names):
        for name in difflib.get_close_matches(field, sorted(names - known), n=1, cutoff=0.75):
            source.warn(f"The key {quote(name)} is not {quote(field)}. Rename it if that is meant.")


def _fields(number: int, record: object, source: Source) -> dict[str, object]:
    try:
        # Unlike the service's decoder, this one takes the NaN that Python writes.
        fields = json.loads(record) if isinstance(record, str) else record
        if isinstance(fields, dict):
            return fields
    except (ValueError, RecursionError):
        pass
    raise source.error(
        "This is not a JSON object. Write one whole object on each line, with null for a "
        "missing value.",
        number,
    )
