"""The flags of every command that runs a model."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from osmc.schemas.loading import load_settings
from osmc.schemas.settings import Settings


@Parameter(name="*", group="Model")
@dataclass(frozen=True, kw_only=True)
class ModelFlags:
    model: Annotated[
        str | None, Parameter(help="A built-in model, or file.py:name for your own.")
    ] = None
    seed: Annotated[int | None, Parameter(help="The same seed gives the same results.")] = None
    config: Annotated[Path | None, Parameter(help="A TOML file of settings.")] = None

    def settings(self, overrides: Mapping[str, object] | None = None) -> Settings:
        """The settings, with these flags and any dotted `overrides` that are not None on top."""
        flags = {"model.name": self.model, "seed": self.seed}
        return load_settings(self.config, {**flags, **(overrides or {})})


NO_MODEL_FLAGS = ModelFlags()
