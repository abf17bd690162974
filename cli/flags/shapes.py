"""The shapes of flag that several commands have, each under its own name and help."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

Name = Annotated[str | None, Parameter(metavar="NAME")]
Names = Annotated[tuple[str, ...], Parameter(metavar="NAME", show_default=False)]
RequiredFile = Annotated[Path, Parameter(metavar="FILE")]
File = Annotated[Path | None, Parameter(metavar="FILE")]
Streams = Annotated[tuple[str, ...], Parameter(metavar="STREAM", show_default=False)]
Horizons = Annotated[tuple[int, ...], Parameter(metavar="N", show_default=False)]
AsJson = Annotated[bool, Parameter(name="--json", show_default=False)]
