"""`osmc read`: show how a file was understood."""

import sys
from pathlib import Path

import msgspec

from osmc.cli.file_options import NO_FLAGS, FileFlags


def read(file: Path, /, *, flags: FileFlags = NO_FLAGS) -> None:
    """Print a file's rows as observation events, in JSON Lines, to show how it was understood.

    Parameters
    ----------
    file
        Counts in CSV, TSV, Excel, Parquet or JSON Lines.
    """
    encoder = msgspec.json.Encoder()
    sys.stdout.buffer.writelines(encoder.encode(report) + b"\n" for report in flags.read(file))
