"""The web server, who may ask it, and the threads that it runs on."""

import base64
import binascii
import hmac
import ipaddress
import socket
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import uvicorn
from fastapi import Depends, FastAPI, HTTPException, Request, Response, Security
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.middleware.trustedhost import TrustedHostMiddleware
from fastapi.responses import PlainTextResponse
from fastapi.security import HTTPBearer
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from osmc.consumer.web.api import SCHEMAS, api_routes, as_json, refuse_invalid
from osmc.consumer.web.database import WebDatabase
from osmc.consumer.web.follower import Follower
from osmc.consumer.web.freshness import Freshness
from osmc.consumer.web.live_page import page_routes
from osmc.schemas.errors import InputError
from osmc.schemas.settings import Settings
from osmc.surveillance.report.page import About
from osmc.surveillance.report.results_view import StreamProfile

MOST_CONNECTIONS = 200
_STOP_SECONDS = 5


@dataclass(frozen=True, kw_only=True)
class Site:
    """Where the page is served, and to whom. Port 0 is any that is free."""

    about: About
    database: Path
    host: str = "127.0.0.1"
    port: int = 0
    token: str | None = None
    profiles: Mapping[str, StreamProfile] | None = None


@contextmanager
def serving(settings: Settings, site: Site, stop: threading.Event) -> Iterator[str]:
    """Serve while the block runs, and yield the address.

    If it cannot go on, it sets `stop`, and the end of the block raises the cause.
    """
    failures: list[BaseException] = []

    def start(work: Callable[[], None]) -> None:
        def run() -> None:
            try:
                work()
            except BaseException as error:
                failures.append(error)
            stop.set()

        # A request to a Kafka that is away may outlast the wait. The database needs no farewell.
        (thread := threading.Thread(target=run, name="osmc-web", daemon=True)).start()
        stack.callback(thread.join, _STOP_SECONDS)

    with ExitStack() as stack:
        listener = stack.enter_context(_listen(site))
        address, port, *_ = listener.getsockname()
        database = stack.enter_context(WebDatabase(site.database, site.profiles))
        follower = Follower(settings, database)
        app = make_app(database, lambda: follower.contact.freshness(database.loss), site)
        if is_loopback(address) and not site.token:
            # Or any web site could read the results, by pointing a name of its own at this address.
            names = ["localhost", _in_url(address), site.host]
            app.add_middleware(TrustedHostMiddleware, allowed_hosts=names)
        config = uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            server_header=False,
            lifespan="off",
            limit_concurrency=MOST_CONNECTIONS + 1,  # It counts the one that it is judging.
            timeout_graceful_shutdown=_STOP_SECONDS - 1,
        )
        server = uvicorn.Server(config)
        start(lambda: follower.run(stop))
        start(lambda: server.run([listener]))
        try:
            yield f"http://{_in_url(address)}:{port}"
        finally:
            stop.set()
            server.should_exit = True
    if failures:
        raise failures[0]


def is_loopback(address: str) -> bool:
    return ipaddress.ip_address(address).is_loopback


def make_app(database: WebDatabase, freshness: Callable[[], Freshness], site: Site) -> FastAPI:
    # The usual pages of documentation would fetch their scripts from elsewhere.
    app = FastAPI(title="osmc", version=metadata.version("osmc"), openapi_url=None)
    app.exception_handler(RequestValidationError)(refuse_invalid)
    guards = []
    if site.token:
        guards = [Security(HTTPBearer(auto_error=False)), Depends(_token_check(site.token))]
    app.include_router(api_routes(database, freshness), dependencies=guards)
    app.include_router(page_routes(database, freshness, site.about), dependencies=guards)

    @app.get("/api/v1/openapi.json", include_in_schema=False, dependencies=guards)
    async def description() -> Response:
        return as_json(app.openapi())

    @app.get("/healthz", include_in_schema=False)
    async def health() -> Response:
        return PlainTextResponse("ok\n")

    app.openapi().setdefault("components", {})["schemas"] = SCHEMAS
    app.add_middleware(GZipMiddleware, compresslevel=1)
    app.add_middleware(_with_headers, freshness)
    return app


def _token_check(token: str) -> Callable[[Request], None]:
    def check(request: Request) -> None:
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        secret = given.strip().encode("latin-1")
        if scheme.lower() == "basic":  # which a browser asks its user for
            try:
                secret = base64.b64decode(secret).partition(b":")[2]
            except binascii.Error:
                secret = b""
        if not hmac.compare_digest(secret, token.encode()):
            raise HTTPException(
                401,
                'Send the token as "Authorization: Bearer TOKEN", or as any user\'s password.',
                {"WWW-Authenticate": 'Basic realm="osmc", charset="UTF-8"'},
            )

    return check


def _with_headers(app: ASGIApp, freshness: Callable[[], Freshness]) -> ASGIApp:
    async def call(scope: Scope, receive: Receive, send: Send) -> None:
        headers = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
        headers["Osmc-Freshness"] = freshness().state

        async def labelled(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(headers)
            await send(message)

        # The routes know only GET. The server itself leaves out the body of an answer to HEAD.
        if scope["method"] == "HEAD":
            scope = {**scope, "method": "GET"}
        await app(scope, receive, labelled)

    return call


def _listen(site: Site) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in site.host else socket.AF_INET
        listener = socket.create_server((site.host, site.port), family=family)
    except (OSError, OverflowError) as error:
        raise InputError(
            f"Cannot listen on {_in_url(site.host)}:{site.port}: {error}. "
            "Choose another --host or --port."
        ) from None
    # Connections inherit this. Without it a small answer waits 40 ms for its headers' receipt.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _in_url(host: str) -> str:
    return f"[{host}]" if ":" in host else host
