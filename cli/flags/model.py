"""The flags of every command that runs a model."""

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
    reporting_delay: Annotated[str | None, Parameter(metavar="DISTRIBUTION")] = None
    """How late cases are reported, if there are no vintages: "gamma(mean=3, sd=2)"."""
    config: File = None
    """A TOML file of settings."""

    def settings(
        self, servers: str | None = None, checkpoints: str | None = None, dask: str | None = None
    ) -> Settings:
        """The settings, with these flags and any of the service's that are given on top."""
        flags = {"model.name": self.model, "seed": self.seed, "kafka.bootstrap_servers": servers}
        flags |= {"checkpoints.url": checkpoints, "dask.address": dask}
        flags |= {"model.reporting_delay": self.reporting_delay}
        settings = load_settings(self.config, flags)
        allow_imports_beside(settings.model.name)
        return settings


NO_MODEL_FLAGS = ModelFlags()
