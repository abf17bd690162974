"""The flags of every command that visits a deployment's topics."""

from dataclasses import dataclass
from typing import Annotated

from cyclopts import Parameter

from osmc.cli.flags.shapes import File
from osmc.schemas.loading import load_settings
from osmc.schemas.settings import Settings

BootstrapServers = Annotated[
    str | None,
    Parameter(
        metavar="HOST:PORT", help="Kafka brokers, joined by commas. [default: 127.0.0.1:9092]"
    ),
]
CheckpointsUrl = Annotated[
    str | None,
    Parameter(
        metavar="DIR_OR_URL",
        help="A folder, or a URL such as s3://bucket/prefix. [default: osmc-checkpoints]",
    ),
]
DaskAddress = Annotated[
    str | None,
    Parameter(
        metavar="ADDRESS", help="A Dask scheduler's address, `local` or `off`. [default: local]"
    ),
]


@Parameter(name="*", group="Kafka")
@dataclass(frozen=True, kw_only=True)
class KafkaFlags:
    bootstrap_servers: BootstrapServers = None
    config: File = None
    """The service's TOML file of settings."""

    def settings(self) -> Settings:
        return load_settings(self.config, {"kafka.bootstrap_servers": self.bootstrap_servers})


NO_KAFKA_FLAGS = KafkaFlags()
