"""The state topic's records as JSON. Their classes' field names are the stored format."""

import msgspec

from osmc.consumer import halts
from osmc.consumer.state.records import FORMAT, Change, Cursor, JournalEntry, Key, Marker, Record
from osmc.consumer.state.stream_state import StreamState

_KINDS: dict[str, type[Record]] = {
    "marker": Marker,
    "cursor": Cursor,
    "head": StreamState,
    "report": JournalEntry,
}


def encode(key: Key, record: Record | None) -> tuple[bytes, bytes | None]:
    return msgspec.json.encode(key), None if record is None else msgspec.json.encode(record)


def decode(key: bytes | None, value: bytes | None, where: str) -> Change:
    """Read one record of the state topic. `where` names it in an error."""
    try:
        # The version comes first, since a newer format may have changed anything else.
        if value and (found := msgspec.json.decode(value, type=Record).version) > FORMAT:
            raise halts.newer_format(f"The record at {where}", found, FORMAT)
        name = msgspec.json.decode(key or b"", type=Key)
        return name, None if value is None else msgspec.json.decode(value, type=_KINDS[name.kind])
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise halts.Halt(
            f"The record at {where} is not osmc's state: {error}. "
            "Set topics.state to a topic to which nothing else writes."
        ) from None
