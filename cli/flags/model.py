"""The flags of every command that runs a model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

from cyclopts import Parameter

from osmc.cli.flags.shapes import File, Name
from osmc.cli.startup import allow_imports_beside
from osmc.schemas.loading import load_settings
from osmc.schemas.settings import Settings


@Parameter(name="*", group="Model")
@dataclass(frozen=True, kw_only=True)
class ModelFlags:
    model: Name = None
    """A built-in model, or file.py:name for your own."""
    seed: Annotated[int | None, Parameter(metavar="N")] = None
    """The same seed gives the same results."""
    config: File = None
    """A TOML file of settings."""

    def settings(self, overrides: Mapping[str, object] | None = None) -> Settings:
        """The settings, with these flags and any dotted `overrides` that are not None on top."""
        flags = {"model.name": self.model, "seed": self.seed}
        settings = load_settings(self.config, {**flags, **(overrides or {})})
        allow_imports_beside(settings.model.name)
        return settings


NO_MODEL_FLAGS = ModelFlags()
