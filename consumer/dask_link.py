"""The connection to Dask. The service works without it, so losing it is never an error."""

import contextlib
import logging
import threading
from typing import TYPE_CHECKING

from osmc.schemas.errors import InputError
from osmc.schemas.settings import DaskSettings

if TYPE_CHECKING:
    from distributed import Client, LocalCluster

log = logging.getLogger(__name__)

CONNECT_SECONDS = 5


def cores() -> int:
    """The processors that this process may use, within any container's quota."""
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


class DaskLink:
    """A client of a local cluster or of a given scheduler, made again whenever it is lost."""

    def __init__(self, settings: DaskSettings) -> None:
        self._settings = settings
        self._cluster: LocalCluster | None = None
        self._client: Client | None = None
        self._warned = self._closed = False
        self._lock = threading.Lock()
        if settings.address not in ("local", "off"):
            _check_address(settings.address)

    def client(self) -> "Client | None":
        """The client, if it is connected now."""
        client = self._client
        return client if client is not None and client.status == "running" else None

    def maintain(self) -> None:
        """Connect, unless already connected. One attempt takes a few seconds at most."""
        with self._lock:
            if self._closed or self._settings.address == "off" or self.client() is not None:
                return
            self._disconnect()
            try:
                self._connect()
            except Exception as error:
                if not self._warned:
                    log.warning("Dask is away, so updates run in place until it is back: %s", error)
                self._warned = True
            else:
                self._warned = False

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._disconnect()

    def _connect(self) -> None:
        from distributed import Client, LocalCluster

        address = self._settings.address
        if address == "local":
            self._cluster = LocalCluster(
                n_workers=self._settings.workers or cores(),
                threads_per_worker=1,
                # A Dask cluster runs whatever it is sent, so nothing of it leaves this machine.
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                worker_dashboard_address="127.0.0.1:0",
                silence_logs=logging.ERROR,
            )
            address = self._cluster.scheduler_address
        self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        log.info("Connected to Dask at %s", address)

    def _disconnect(self) -> None:
        for part in (self._client, self._cluster):
            if part is not None:
                with contextlib.suppress(Exception):
                    part.close(timeout=CONNECT_SECONDS)
        self._client = self._cluster = None


def _check_address(address: str) -> None:
    scheme, _, rest = address.rpartition("://")
    host, _, port = rest.rpartition(":")
    if scheme not in ("", "tcp", "tls", "ws", "wss") or not host or not port.isdecimal():
        raise InputError(
            f'"{address}" is not a Dask address. Give --dask "local", "off" or a '
            "scheduler's address, such as tcp://scheduler:8786."
        )
