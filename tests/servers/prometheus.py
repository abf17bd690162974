"""A real Prometheus on loopback."""

import json
import urllib.parse
import urllib.request
from contextlib import contextmanager
from pathlib import Path

from tests.servers.local import program, running
from tools.local import free_port, wait_for


@contextmanager
def prometheus(folder, targets, rules):
    """Scrape `targets` as the job "osmc". Yields `ask(route, **parameters)`, for its API."""
    folder, address = Path(folder), f"127.0.0.1:{free_port()}"
    job = {"job_name": "osmc", "static_configs": [{"targets": targets}]}
    config = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(rules)],
        "scrape_configs": [job],
    }
    (folder / "prometheus.json").write_text(json.dumps(config))
    command = [
        *(program("prometheus"), f"--config.file={folder / 'prometheus.json'}"),
        *(f"--storage.tsdb.path={folder / 'series'}", f"--web.listen-address={address}"),
    ]

    def ask(route, **parameters):
        url = f"http://{address}/api/v1/{route}?{urllib.parse.urlencode(parameters)}"
        with urllib.request.urlopen(url, timeout=60) as answer:
            return json.load(answer)["data"]

    def ready():
        try:
            return ask("query", query="1")
        except OSError:
            return False

    with running(command, folder / "prometheus.log"):
        wait_for(ready, (folder / "prometheus.log").read_text)
        yield ask
