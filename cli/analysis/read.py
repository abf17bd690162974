"""`osmc read`: show how a file was understood."""

import msgspec

from osmc.cli import console
from osmc.cli.flags.files import NO_FLAGS, FileFlags
from osmc.cli.flags.shapes import CountsFile
from osmc.schemas.observation import Observation


def read(file: CountsFile, /, *, flags: FileFlags = NO_FLAGS) -> None:
    """Print a file's rows as observation events, in JSON Lines, to show how it was understood."""
    console.print_json(map(_fields, flags.read(file)))


def _fields(observation: Observation) -> dict[str, object]:
    # Defaults are spelt out, because a period or a kind that was assumed is what needs checking.
    fields = msgspec.structs.asdict(observation)
    fields["kind_in_doubt"] = observation.kind_in_doubt or None
    return {name: held for name, held in fields.items() if held is not None or name == "value"}
