"""The two ways to run a node whose settings are in `folder`: on Java, or in a container."""

import fcntl
import re
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from signal import Signals
from typing import Any

from tools.local import TOOLS, UnavailableError, set_up_with

VERSION = "4.1.1"
CLUSTER_ID = "b3NtYy1sb2NhbC1icm9rZQ"

WriteSettings = Callable[[str, Path, Path], list[int]]
"""Takes the address to bind, and the folder and data as the node sees them. Returns its ports."""


class Java:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._process: subprocess.Popen[bytes] | None = None
        self._settings, self._log = folder / "server.properties", folder / "log"
        self._java = [
            *("java", "-Xmx1g", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"),
            *("-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", f"{fetch_jars()}/*"),
        ]

    def prepare(self, write_settings: WriteSettings) -> None:
        write_settings("127.0.0.1", self._folder, self._folder / "data")
        format_ = ["format", "--cluster-id", CLUSTER_ID, "--config", str(self._settings)]
        set_up_with([*self._java, "kafka.tools.StorageTool", *format_])

    def start(self) -> None:
        with self._log.open("a") as log:
            command = [*self._java, "kafka.Kafka", str(self._settings)]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)

    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def signal(self, number: Signals) -> None:
        assert self._process is not None
        self._process.send_signal(number)

    def log(self) -> str:
        return self._log.read_text()

    def remove(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()


class Container:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._container: Any = None
        self._docker: Any = None

    def prepare(self, write_settings: WriteSettings) -> None:
        from testcontainers.core.container import DockerContainer

        ports = write_settings("0.0.0.0", Path("/osmc"), Path("/tmp/data"))
        self._folder.chmod(0o755)  # The image's user is not ours.
        script = (
            f"/opt/kafka/bin/kafka-storage.sh format --ignore-formatted --cluster-id {CLUSTER_ID} "
            "--config /osmc/server.properties && "
            "exec /opt/kafka/bin/kafka-server-start.sh /osmc/server.properties"
        )
        self._container = DockerContainer(f"apache/kafka:{VERSION}")
        self._container.with_command(["bash", "-c", script])
        self._container.with_volume_mapping(str(self._folder), "/osmc")
        self._container.ports = {port: ("127.0.0.1", port) for port in ports}

    def start(self) -> None:
        if self._docker is None:
            self._docker = self._container.start().get_wrapped_container()
        else:
            self._docker.start()

    def running(self) -> bool:
        self._docker.reload()
        return self._docker.status not in ("exited", "dead")

    def signal(self, number: Signals) -> None:
        self._docker.kill(number.name)

    def log(self) -> str:
        return str(self._docker.logs(), errors="replace")

    def remove(self) -> None:
        if self._docker is not None:
            self._container.stop()


def choose_runner(folder: Path) -> Java | Container:
    return Container(folder) if _engine_runs() else Java(folder)


def _engine_runs() -> bool:
    import docker

    try:
        return bool(docker.from_env(timeout=10).ping())
    except (docker.errors.DockerException, OSError):
        return False


def _java_version() -> int:
    if not shutil.which("java"):
        return 0
    said = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    return int(found[1]) if (found := re.search(r'version "(\d+)', said)) else 0


def fetch_jars() -> Path:
    """The folder of the broker's jars, which Maven fills the first time."""
    jars = TOOLS / f"kafka-{VERSION}"
    if _java_version() < 17 or not (jars.is_dir() or shutil.which("mvn")):
        raise UnavailableError(
            "A real Kafka broker needs a running container engine, or else Java 17+ and Maven."
        )
    TOOLS.mkdir(exist_ok=True)
    with (TOOLS / "kafka.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not jars.is_dir():
            print(f"Fetching Apache Kafka {VERSION} with Maven", file=sys.stderr)
            partial = TOOLS / f"kafka-{VERSION}.partial"
            goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
            pom = Path(__file__).with_name("pom.xml")
            options = [f"-Dkafka.version={VERSION}", f"-DoutputDirectory={partial}"]
            set_up_with(["mvn", "--batch-mode", "--quiet", "--file", pom, *options, goal])
            partial.rename(jars)
    return jars
