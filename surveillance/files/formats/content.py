"""From a path to bytes, and from bytes to text."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from osmc.schemas import limits
from osmc.surveillance.files.source import Source, quote

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


def read_bytes(path: Path, source: Source) -> bytes:
    """A file's bytes, unpacked if it is gzipped."""
    try:
        _check_size(path.stat().st_size, source)
        with path.open("rb") as file:
            data = _read_within_limit(file, source)
        if data.startswith(b"\x1f\x8b"):
            data = _read_within_limit(gzip.GzipFile(fileobj=io.BytesIO(data)), source)
    except (gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise source.error(f"The gzip file is damaged ({error}). Fetch it again.") from None
    except OSError as error:
        raise source.error(f"{error.strerror}. Check the path.") from None
    return data


def _read_within_limit(file: io.BufferedIOBase, source: Source) -> bytes:
    # Neither a pipe nor a gzip stream knows its size in advance.
    held = io.BytesIO()
    while chunk := file.read(2**22):
        held.write(chunk)
        _check_size(held.tell(), source)
    return held.getvalue()


def _check_size(size: int, source: Source) -> None:
    if size > limits.FILE_BYTES:
        raise source.error(
            f"The file is over the limit of {limits.FILE_BYTES:,} bytes. Split it by stream."
        )


def decode(data: bytes, encoding: str | None, source: Source, legacy: str | None = None) -> str:
    """The text in `encoding`. Without one: Unicode, or else `legacy`, or else Windows-1252."""
    chosen = encoding or _unicode_form(data)
    try:
        text = data.decode(chosen)
    except LookupError:
        raise source.error(
            f"--encoding {quote(chosen)} is unknown. Examples are utf-8, cp1250 and shift_jis."
        ) from None
    except UnicodeError as error:
        if encoding or chosen != "utf-8":
            raise source.error(f"The text is not {chosen}: {error}. Pass --encoding.") from None
        text = decode(data, legacy, source) if legacy else _decode_legacy(data, source)
    _check_is_text(text, source)
    # A mark may also begin a later line, where files were joined. Ctrl-Z ends a DOS file.
    return text.replace("\ufeff", "").rstrip("\x1a\x00")


def _unicode_form(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    return "utf-8"


def _decode_legacy(data: bytes, source: Source) -> str:
    text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    _check_is_text(text, source)
    number, line = next((n, t) for n, t in enumerate(text.splitlines(), 1) if not t.isascii())
    if "\ufffd" in text:
        raise source.error(
            "The text is neither UTF-8 nor Windows-1252. Save it as UTF-8, or pass --encoding.",
            number,
        )
    source.warn(
        f"The text is not UTF-8, so it is read as Windows-1252: {quote(line)}. "
        "If that looks wrong, pass --encoding.",
        number,
    )
    return text


def _check_is_text(text: str, source: Source) -> None:
    head = text[:4000].rstrip("\x00")
    if len(_CONTROL.findall(head)) > len(head) / 25:
        raise source.error("This is not CSV, TSV, Excel, Parquet or JSON Lines. Save it as CSV.")
