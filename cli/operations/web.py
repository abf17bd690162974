"""`osmc web`: the live page and the query API."""

import gc
import logging
import sys
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from cyclopts import Parameter

from osmc.cli import console
from osmc.cli.flags.kafka import BootstrapServers
from osmc.cli.flags.model import NO_MODEL_FLAGS, ModelFlags
from osmc.cli.flags.shapes import File, Port, Title
from osmc.cli.main import BAD_INPUT
from osmc.cli.operations.serve import stop_on_signals
from osmc.schemas.errors import InputError

log = logging.getLogger("osmc")

_SHORTEST_TOKEN = 16


def web(
    *,
    bootstrap_servers: BootstrapServers = None,
    host: Annotated[str, Parameter(metavar="ADDRESS")] = "127.0.0.1",
    port: Port = 8080,
    database: Annotated[Path, Parameter(metavar="FILE")] = Path("osmc-web.db"),
    token_file: File = None,
    title: Title = None,
    populations: File = None,
    model: ModelFlags = NO_MODEL_FLAGS,
) -> int:
    """Keep the service's results, and serve them as a live page and a query API, until stopped.

    Give it the service's settings. With them it can compute again any results that expired from
    Kafka before it had read them.

    Parameters
    ----------
    host
        The address to listen on.
    database
        The SQLite file in which the results are kept.
    token_file
        A file that holds a token of 16 or more characters, which every request must then carry.
    populations
        A table of the streams' codes, names and populations, to show with their results.
    """
    from osmc.consumer.monitoring.logs import configure_logging
    from osmc.consumer.web.server import Site, is_loopback, serving
    from osmc.surveillance.report.page import About
    from osmc.surveillance.report.profiles import read_profiles

    settings = model.settings(bootstrap_servers)
    site = Site(
        about=About(title=title or "All streams", facts={"Source": settings.topics.posterior}),
        database=database,
        host=host,
        port=port,
        token=_token(token_file) if token_file else None,
        profiles=read_profiles(populations, console.warn) if populations else None,
    )
    stop = stop_on_signals()
    # A year of a stream is some 20,000 objects with no cycles. Looking for cycles among them, and
    # among all that is loaded, would take a third of each request.
    gc.freeze()
    gc.set_threshold(100_000)
    # SQLite and zlib give up the GIL for each row, and would wait 5 ms each time to get it back.
    sys.setswitchinterval(0.0002)
    configure_logging(settings.log)
    try:
        with serving(settings, site, stop) as url:
            log.info("Serving the page and the API at %s", url)
            if not (site.token or is_loopback(urlsplit(url).hostname or "")):
                log.warning("Anyone who can reach it can read the results. See --token-file.")
            stop.wait()
    except InputError as error:
        log.error("%s", error)
        return BAD_INPUT
    return 0


def _token(path: Path) -> str:
    try:
        token = path.read_text(encoding="utf-8-sig", errors="replace").strip()
    except OSError as error:
        raise InputError(f"Cannot read --token-file {path}: {error.strerror}.") from None
    if len(token) < _SHORTEST_TOKEN or not (token.isascii() and token.isprintable()):
        raise InputError(
            f"--token-file {path} must hold one line of {_SHORTEST_TOKEN} or more ASCII "
            "characters. Make one with: openssl rand -hex 16"
        )
    return token
