"""The HTTP endpoints: /metrics, /healthz and /readyz."""

import logging
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import ThreadingHTTPServer
from socketserver import TCPServer

from prometheus_client import CollectorRegistry, MetricsHandler

from osmc.schemas.errors import InputError
from osmc.schemas.settings import HttpSettings

log = logging.getLogger(__name__)

DEFAULT_PORT = 9464

Probe = Callable[[], str | None]
"""Says what is wrong, or returns None if all is well."""


@contextmanager
def serve_http(
    settings: HttpSettings, metrics: CollectorRegistry, live: Probe, ready: Probe
) -> Iterator[str]:
    """Serve while the block runs. Yields the base URL."""
    probes = {"/healthz": live, "/readyz": ready}

    class Handler(MetricsHandler):
        registry = metrics
        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                super().do_GET()
            elif path not in probes:
                self.answer(HTTPStatus.NOT_FOUND, "Try /metrics, /healthz or /readyz.")
            elif problem := probes[path]():
                self.answer(HTTPStatus.SERVICE_UNAVAILABLE, problem)
            else:
                self.answer(HTTPStatus.OK, "ok")

        def answer(self, status: HTTPStatus, text: str) -> None:
            self.send_response(status)
            self.send_header("Content-Type", "text/plain; charset=utf-8")
            self.end_headers()
            self.wfile.write(f"{text}\n".encode())

    with _listen(settings, Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.1], daemon=True).start()
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        try:
            yield f"http://{host}:{server.server_address[1]}"
        finally:
            server.shutdown()


def _listen(settings: HttpSettings, handler: type[MetricsHandler]) -> ThreadingHTTPServer:
    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET

        def server_bind(self) -> None:
            # HTTPServer's own looks up the host's name, which can take many seconds.
            TCPServer.server_bind(self)

        def handle_error(self, request: object, client_address: object) -> None:
            log.debug("An HTTP request failed", exc_info=True)

    if settings.port is None:
        try:
            return Server((settings.host, DEFAULT_PORT), handler)
        except OSError:
            log.warning("Port %d is taken, so HTTP gets another. Set http.port", DEFAULT_PORT)
    try:
        return Server((settings.host, settings.port or 0), handler)
    except OSError as error:
        raise InputError(
            f"Cannot serve HTTP on {settings.host}, port {settings.port}: {error.strerror}. "
            "Change http.host or http.port."
        ) from None
