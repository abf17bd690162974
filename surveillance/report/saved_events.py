"""Result events that were stored, in a topic or as JSON Lines."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import msgspec

from osmc.schemas.errors import InputError
from osmc.schemas.results import ForecastEvent, ResultEvent

_VERSION = 1
_DECODER: msgspec.json.Decoder[ResultEvent] = msgspec.json.Decoder(ResultEvent)
_OTHER_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


def decode_result(data: bytes | str) -> ResultEvent:
    try:
        event = _DECODER.decode(data)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"This is not a result event: {error}.") from None
    if event.version != _VERSION:
        raise InputError(f"The event has version {event.version}, so it needs a newer osmc.")
    if isinstance(event, ForecastEvent):
        sizes = {len(p.quantiles) for run in event.signals.values() for p in run}
        if sizes - {len(event.levels)}:
            raise InputError("The forecast does not have one quantile for each level.")
    return event


def read_results(path: Path) -> Iterator[ResultEvent]:
    """The events in a file or pipe, a line at a time, since there may be gigabytes."""
    try:
        with path.open("rb") as file:
            for number, line in enumerate(_text(file), 1):
                try:
                    if line.strip():
                        yield decode_result(line)
                except InputError as error:
                    raise InputError(
                        f"{path}, line {number}: {error} The file should hold what osmc fit "
                        "--json prints. For a report from counts, run osmc fit FILE --out DIR."
                    ) from None
    except (OSError, EOFError, UnicodeError, zlib.error) as error:
        why = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {why}. Check the name and the file.") from None


def _text(file: io.BufferedReader) -> IO[str]:
    source = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
    # PowerShell saves what a command prints as UTF-16.
    encoding = "utf-16" if source.peek(2).startswith(_OTHER_MARKS) else "utf-8-sig"
    return io.TextIOWrapper(source, encoding)
