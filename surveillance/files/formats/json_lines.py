"""JSON Lines, or one JSON array, as observation events or as the rows of a table."""

import datetime as dt
import io
from collections.abc import Iterable, Iterator
from dataclasses import replace

import msgspec

from osmc.schemas.errors import InputError
from osmc.schemas.observation import Observation, decode_observation
from osmc.surveillance.files.formats.cells import Row, as_cell, tidy
from osmc.surveillance.files.source import Source, quote

Records = list[tuple[int, bytes]]


def split_records(text: str, source: Source) -> tuple[Records, Source]:
    """Each record with its number, and the source with its word for that number."""
    if not text.lstrip().startswith("["):
        # Not `splitlines`, which also splits at characters that JSON allows inside a string.
        lines = enumerate(io.StringIO(text, newline=None), 1)
        return [(number, line.strip().encode()) for number, line in lines if line.strip()], source
    try:
        items = msgspec.json.decode(text, type=list[msgspec.Raw])
    except (msgspec.DecodeError, RecursionError) as error:
        raise source.error(f"{error}. Write one JSON object on each line.") from None
    return list(enumerate(map(bytes, items), 1)), replace(source, unit="item")


def events(
    records: Iterable[tuple[int, bytes]], source: Source
) -> Iterator[tuple[int, Observation]]:
    """The records, checked exactly as the service checks what it consumes."""
    today = dt.datetime.now(dt.UTC).date()
    for number, record in records:
        try:
            yield number, decode_observation(record, today)
        except InputError as error:
            _fields(number, record, source)
            raise source.error(
                f"{error} The record is {quote(record.decode())}. To read records that are not "
                "events as a table, pass --value-column.",
                number,
            ) from None


def record_rows(records: Records, source: Source) -> list[Row]:
    """The names of all fields as row 0, and then the records."""
    objects = [(number, _fields(number, record, source)) for number, record in records]
    names = list(dict.fromkeys(name for _, fields in objects for name in fields))
    rows = [Row(n, [as_cell(fields.get(name)) for name in names]) for n, fields in objects]
    return [Row(0, [tidy(name) for name in names]), *rows]


def _fields(number: int, record: bytes, source: Source) -> dict[str, object]:
    try:
        return msgspec.json.decode(record, type=dict[str, object])
    except (msgspec.DecodeError, RecursionError) as error:
        raise source.error(
            f"{quote(record.decode())} is not a JSON object ({error}). "
            "Write one whole object on each line, with null for a missing value.",
            number,
        ) from None
