"""`osmc read`: show how a file was understood."""

import sys
from pathlib import Path

import msgspec

from osmc.cli.file_options import NO_FLAGS, FileFlags
from osmc.schemas.observation import Observation


def read(file: Path, /, *, flags: FileFlags = NO_FLAGS) -> None:
    """Print a file's rows as observation events, in JSON Lines, to show how it was understood.

    Parameters
    ----------
    file
        Counts in CSV, TSV, Excel, Parquet or JSON Lines.
    """
    sys.stdout.buffer.writelines(map(_line, flags.read(file)))


def _line(report: Observation) -> bytes:
    # Defaults are spelt out, because a period or a kind that was assumed is what needs checking.
    fields = msgspec.structs.asdict(report)
    shown = {name: held for name, held in fields.items() if held is not None or name == "value"}
    return msgspec.json.encode(shown) + b"\n"
