"""A local copy of one state partition, on disk so that memory does not grow with the streams."""

import itertools
import sqlite3
import threading
import time
from collections.abc import Collection, Iterable, Mapping
from operator import itemgetter
from typing import Any

import msgspec

from osmc.consumer.state.records import Change, Cursor, JournalEntry, Key, Record
from osmc.consumer.state.stream_state import Condition, StreamState

_SCHEMA = """
PRAGMA journal_mode = OFF;
CREATE TABLE observations (stream TEXT, number INT, entry TEXT, PRIMARY KEY (stream, number))
    WITHOUT ROWID;
CREATE TABLE streams (
    stream TEXT PRIMARY KEY, condition TEXT, turn INT, retry_at REAL, checkpoint TEXT, due REAL,
    holds_back INT, state BLOB
);
CREATE INDEX queue ON streams (condition, turn);
CREATE INDEX waits ON streams (holds_back);
CREATE INDEX dues ON streams (due);
CREATE INDEX checkpoints ON streams (checkpoint);
BEGIN; -- Never committed: nothing else reads the file, and pages spill to it as the cache fills.
"""
# A stream that is already waiting keeps its turn.
_PUT_STATE = """
INSERT INTO streams VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (stream) DO UPDATE SET
    state = excluded.state, retry_at = excluded.retry_at, checkpoint = excluded.checkpoint,
    turn = CASE condition WHEN 'pending' THEN turn ELSE excluded.turn END,
    condition = excluded.condition, due = excluded.due, holds_back = excluded.holds_back
"""
_COUNT_PRESENT = """
SELECT count(*) FROM json_each(?) WHERE CASE json_extract(value, '$[0]')
    WHEN 'head' THEN EXISTS (SELECT 1 FROM streams WHERE stream = json_extract(value, '$[1]'))
    ELSE EXISTS (
        SELECT 1 FROM observations
        WHERE stream = json_extract(value, '$[1]') AND number = json_extract(value, '$[2]')
    )
END
"""
_decode_state = msgspec.json.Decoder(StreamState).decode
_decode_entries = msgspec.json.Decoder(list[tuple[int, JournalEntry]]).decode


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()


class StoreClosedError(Exception):
    """The partition has been given up."""


class StateStore:
    """The fold of a state partition's committed records. Any thread may use it.

    Nothing enters it before Kafka has confirmed the commit, and it is never reused by another
    owner, so it cannot disagree with the topic.
    """

    def __init__(self, fingerprint: str | None) -> None:
        self.cursor: Cursor | None = None
        self._fingerprint = fingerprint
        self._turns = itertools.count()
        self._lock = threading.RLock()
        # With no name, SQLite keeps the database in a temporary file that even a crash removes.
        self._db: sqlite3.Connection | None = sqlite3.connect("", check_same_thread=False)
        self._db.executescript(_SCHEMA)

    def close(self) -> None:
        with self._lock:
            if self._db is not None:
                self._db.close()
                self._db = None

    def apply(self, changes: Iterable[Change]) -> None:
        """Take in committed records, all at once as other threads see it."""
        with self._lock:
            for key, record in changes:
                self._apply(key, record)

    def state(self, stream: str) -> StreamState | None:
        rows = self._run("SELECT state FROM streams WHERE stream = ?", stream)
        return _decode_state(rows[0][0]) if rows else None

    def stream(self, stream: str) -> tuple[StreamState | None, list[tuple[int, JournalEntry]]]:
        """A stream's state and its journal's entries in order, as of one commit."""
        # As one row, because each row that is fetched lets go of the GIL and must wait for it.
        pairs = "group_concat('[' || number || ',' || entry || ']')"
        query = f"SELECT {pairs} FROM observations WHERE stream = ?"
        with self._lock:
            state, ((entries,),) = self.state(stream), self._run(query, stream)
        return state, sorted(_decode_entries(f"[{entries or ''}]"), key=itemgetter(0))

    def streams(self) -> list[str]:
        query = "SELECT stream FROM streams UNION SELECT stream FROM observations"
        return [stream for (stream,) in self._run(query)]

    def take_turns(self, limit: int, busy: Collection[str]) -> list[str]:
        """The streams that have waited longest for an update, which then go to the back."""
        rows = self._run(
            "SELECT stream FROM streams WHERE condition = 'pending' AND retry_at <= ? "
            "ORDER BY turn LIMIT ?",
            time.time(),
            limit + len(busy),
        )
        streams = [stream for (stream,) in rows if stream not in busy][:limit]
        for stream in streams:
            self._run("UPDATE streams SET turn = ? WHERE stream = ?", next(self._turns), stream)
        return streams

    def has_pending(self, at_least: int) -> bool:
        query = "SELECT 1 FROM streams WHERE condition = 'pending' LIMIT 1 OFFSET ?"
        return bool(self._run(query, at_least - 1))

    def unfinished_from(self, changes: Mapping[Key, Record | None]) -> int | None:
        """After these changes, the offset of the oldest observation that has no results yet."""
        states = {key.stream: record for key, record in changes.items() if key.kind == "head"}
        ((others,),) = self._run(
            "SELECT min(holds_back) FROM streams "
            "WHERE stream NOT IN (SELECT value FROM json_each(?))",
            _json(list(states)),
        )
        kept = (state for state in states.values() if isinstance(state, StreamState))
        own = (state.holds_back(self._fingerprint) for state in kept)
        return min((offset for offset in (others, *own) if offset is not None), default=None)

    def conditions(self) -> dict[str, int]:
        """How many streams are in each condition."""
        return dict(self._run("SELECT condition, count(*) FROM streams GROUP BY condition"))

    def due_before(self, moment: float) -> int:
        """How many streams should have had another observation by then."""
        return int(self._run("SELECT count(*) FROM streams WHERE due < ?", moment)[0][0])

    def states_like(
        self, pattern: str, limit: int
    ) -> tuple[int, list[tuple[str, Condition, StreamState]]]:
        """How many streams' names match a glob, and the first of them by name."""
        matching = "FROM streams WHERE stream GLOB ? AND condition NOTNULL"
        query = f"SELECT stream, condition, state {matching} ORDER BY stream LIMIT ?"
        with self._lock:
            ((count,),) = self._run(f"SELECT count(*) {matching}", pattern)
            rows = self._run(query, pattern, limit)
        return count, [(name, condition, _decode_state(state)) for name, condition, state in rows]

    def names_checkpoint(self, name: str) -> bool:
        return bool(self._run("SELECT 1 FROM streams WHERE checkpoint = ?", name))

    def count(self) -> int:
        """How many stream states and observations there are."""
        query = "SELECT (SELECT count(*) FROM streams) + (SELECT count(*) FROM observations)"
        return int(self._run(query)[0][0])

    def growth(self, changes: Mapping[Key, Record | None]) -> int:
        """By how much these changes to stream states and observations would alter `count`."""
        ((present,),) = self._run(_COUNT_PRESENT, _json(list(changes)))
        return sum(record is not None for record in changes.values()) - int(present)

    def _apply(self, key: Key, record: Record | None) -> None:
        kind, stream, number = key
        if isinstance(record, JournalEntry):
            self._run("REPLACE INTO observations VALUES (?, ?, ?)", stream, number, _json(record))
        elif isinstance(record, StreamState):
            row = {
                "stream": stream,
                # A stream whose observations were dropped is kept only for its revision.
                "condition": record.condition(self._fingerprint) if record.observations else None,
                "turn": next(self._turns),
                "retry_at": record.failure.retry_at if record.failure else 0,
                "checkpoint": record.checkpoint.name if record.checkpoint else None,
                "due": record.due if record.observations else None,
                "holds_back": record.holds_back(self._fingerprint),
                "state": msgspec.json.encode(record),
            }
            self._run(_PUT_STATE, *row.values())
        elif isinstance(record, Cursor):
            self.cursor = record
        elif kind == "report":
            self._run("DELETE FROM observations WHERE stream = ? AND number = ?", stream, number)
        elif kind == "head":
            self._run("DELETE FROM streams WHERE stream = ?", stream)
        elif kind == "cursor":
            self.cursor = None

    def _run(self, statement: str, *values: object) -> list[Any]:
        with self._lock:
            if self._db is None:
                raise StoreClosedError
            return self._db.execute(statement, values).fetchall()
