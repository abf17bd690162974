"""The connection to Dask. The service works without it, so losing it is never an error."""

import contextlib
import functools
import logging
import sys
import threading
from concurrent.futures import Executor
from importlib import metadata
from typing import TYPE_CHECKING, Any

from osmc.inference.executors import local_cluster, prepare_workers, usable_cores
from osmc.inference.processes import deaf_to_ctrl_c
from osmc.schemas.errors import InputError
from osmc.schemas.settings import DaskSettings

if TYPE_CHECKING:
    from distributed import Client, LocalCluster

log = logging.getLogger(__name__)

CONNECT_SECONDS = 5
ANSWER_SECONDS = 15
CLOSE_SECONDS = 60
"""For a local cluster, whose processes end slowly on a busy machine."""


@functools.cache
def versions() -> dict[str, str]:
    """The releases that must be the same on a worker, for it to give the service's own results."""
    found = {name: metadata.version(name) for name in ("osmc", "numpy", "scipy", "numba")}
    return found | {"python": "{}.{}".format(*sys.version_info)}


class DaskLink:
    """A client of a local cluster or of a given scheduler, made again whenever it is lost.

    `workers` counts those in use and `slots` their threads. `problem` says why there are none.
    """

    def __init__(self, settings: DaskSettings) -> None:
        self.workers = self.slots = 0
        self.problem: str | None = None
        self.scheduler = settings.address
        self._settings = settings
        self._cluster: LocalCluster | None = None
        self._client: Client | None = None
        self._executor: Executor | None = None
        self._vetted: set[str] = set()
        self._closed = False
        self._lock = threading.Lock()
        if settings.address not in ("local", "off"):
            _check_address(settings.address)

    def client(self) -> "Client | None":
        """The client, if it is connected now to workers that can be used."""
        client = self._client
        return client if self.workers and client and client.status == "running" else None

    def executor(self) -> Executor | None:
        """The same as an executor, which is another one after each new connection."""
        return self._executor if self.client() else None

    def maintain(self) -> None:
        """Connect if need be, and vet any new workers. One attempt takes a few seconds."""
        with self._lock:
            if self._closed or self._settings.address == "off":
                return
            try:
                if self._client is None or self._client.status != "running":
                    self._disconnect()
                    self._client = self._connect()
                    self._executor = self._client.get_executor(pure=False)
                problem = self._vet(self._client)
            except Exception as error:
                problem = f"Cannot reach it at {self._settings.address}: {error or 'no answer'}."
            if problem and not self.problem:
                log.warning("The service runs its own updates until Dask can be used. %s", problem)
            elif not problem and not self.workers:
                log.info("Using Dask, with %d workers", len(self._vetted))
            self.problem, self.workers = problem, 0 if problem else len(self._vetted)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._disconnect()

    def _vet(self, client: "Client") -> str | None:
        scheduler: Any = client.scheduler
        threads = client.sync(scheduler.ncores, callback_timeout=ANSWER_SECONDS)
        present, self.slots = set(threads), sum(threads.values())
        if new := list(present - self._vetted):
            ours = versions()
            answers = client.run(
                versions, workers=new, on_error="return", callback_timeout=ANSWER_SECONDS
            )
            for worker, theirs in answers.items():
                if not isinstance(theirs, dict):
                    return f"The worker {worker} cannot run osmc: {theirs}. Install it there."
                if odd := [name for name in ours if theirs.get(name) != ours[name]]:
                    pairs = ", ".join(f"{n} {theirs.get(n)} against {ours[n]} here" for n in odd)
                    return f"The worker {worker} has {pairs}. Run the same image on both."
            prepare_workers(client)
        self._vetted = present
        return None if present else "It has no workers. Start some."

    def _connect(self) -> "Client":
        from distributed import Client

        address = self._settings.address
        if address == "local":
            with deaf_to_ctrl_c():
                self._cluster = local_cluster(self._settings.workers or usable_cores())
            address = self.scheduler = self._cluster.scheduler_address
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)

    def _disconnect(self) -> None:
        for part, seconds in ((self._client, CONNECT_SECONDS), (self._cluster, CLOSE_SECONDS)):
            if part is not None:
                with contextlib.suppress(Exception):
                    part.close(timeout=seconds)
        self._client = self._cluster = None
        self.workers, self._vetted = 0, set()


def _check_address(address: str) -> None:
    scheme, _, rest = address.rpartition("://")
    host, _, port = rest.rpartition(":")
    if scheme not in ("", "tcp", "tls", "ws", "wss") or not host or not port.isdecimal():
        raise InputError(
            f'"{address}" is not a Dask address. Give --dask "local", "off" or a '
            "scheduler's address, such as tcp://scheduler:8786."
        )
