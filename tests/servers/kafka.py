"""A real Apache Kafka broker: in a container if an engine runs, else from Maven's jars on Java.

`python -m tests.servers.kafka` runs one in the foreground on 127.0.0.1:9092.
"""

import fcntl
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from tests.servers.local import TOOLS, UnavailableError, free_port, is_listening, wait_for

VERSION = "4.1.1"
CLUSTER_ID = "b3NtYy1sb2NhbC1icm9rZQ"
PASSWORD = "correct-horse-battery"

_SETTINGS = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "listener.security.protocol.map": "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SECURE:SASL_SSL",
    "inter.broker.listener.name": "PLAINTEXT",
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "group.consumer.min.heartbeat.interval.ms": 500,
    "group.consumer.heartbeat.interval.ms": 500,
    "log.cleaner.backoff.ms": 1000,
    "log.cleaner.dedupe.buffer.size": 2**24,
}


class Broker:
    """One KRaft node on loopback, with its data in `folder`.

    With `secure`, it has a second listener for SASL/SCRAM over TLS, trusted through `certificate`.
    """

    def __init__(self, folder, port=None, secure=False):
        self.folder = Path(folder)
        self.port = port or free_port()
        self.secure_port = free_port() if secure else None
        self.address = f"127.0.0.1:{self.port}"
        self.certificate = self.folder / "certificate.pem"
        self._runner = _Container(self) if _engine_runs() else _Java(self)

    def __enter__(self):
        if is_listening(self.port):
            raise UnavailableError(f"Something is already listening on {self.address}.")
        if self.secure_port:
            self._make_certificate()
        try:
            self._runner.prepare()
            self.start()
        except BaseException:
            self._runner.remove()
            raise
        return self

    def __exit__(self, *_):
        self._runner.remove()

    def start(self):
        self._runner.start()
        admin = AdminClient({"bootstrap.servers": self.address, "log_level": 0})

        def answers():
            if not self.running():
                raise RuntimeError(f"The broker stopped:\n{self._runner.log()[-3000:]}")
            try:
                return bool(admin.list_topics(timeout=1).brokers)
            except KafkaException:
                return False

        wait_for(answers, "the broker to start")

    def running(self):
        return self._runner.running()

    def kill(self):
        self._runner.signal(signal.SIGKILL)
        wait_for(lambda: not self.running(), "the broker to die")

    def freeze(self):
        self._runner.signal(signal.SIGSTOP)

    def thaw(self):
        self._runner.signal(signal.SIGCONT)

    def write_settings(self, bind, seen_as, data):
        """Write server.properties for a broker that binds to `bind` and sees our folder there."""
        controller = free_port()
        ports = {"PLAINTEXT": self.port} | (
            {"SECURE": self.secure_port} if self.secure_port else {}
        )
        settings = _SETTINGS | {
            "controller.quorum.voters": f"1@127.0.0.1:{controller}",
            "listeners": ",".join(f"{name}://{bind}:{port}" for name, port in ports.items())
            + f",CONTROLLER://127.0.0.1:{controller}",
            "advertised.listeners": ",".join(f"{n}://127.0.0.1:{p}" for n, p in ports.items()),
            "log.dirs": data,
        }
        if self.secure_port:
            settings |= {
                "sasl.enabled.mechanisms": "SCRAM-SHA-512",
                "listener.name.secure.scram-sha-512.sasl.jaas.config": (
                    "org.apache.kafka.common.security.scram.ScramLoginModule required;"
                ),
                "ssl.keystore.type": "PEM",
                "ssl.keystore.location": f"{seen_as}/keystore.pem",
            }
        lines = "".join(f"{key}={value}\n" for key, value in settings.items())
        (self.folder / "server.properties").write_text(lines)
        return list(ports.values())

    def _make_certificate(self):
        if not shutil.which("openssl"):
            raise UnavailableError("The broker's TLS listener needs the openssl command.")
        key = self.folder / "key.pem"
        request = "req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=localhost"
        names = "subjectAltName=IP:127.0.0.1,DNS:localhost"
        files = ["-keyout", key, "-out", self.certificate]
        _run(["openssl", *request.split(), "-addext", names, *files])
        (self.folder / "keystore.pem").write_text(key.read_text() + self.certificate.read_text())


class _Java:
    def __init__(self, broker):
        self._broker, self._process = broker, None
        self._settings, self._log = broker.folder / "server.properties", broker.folder / "log"
        self._java = [
            *("java", "-Xmx1g", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"),
            *("-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", f"{fetch_jars()}/*"),
        ]

    def prepare(self):
        folder = self._broker.folder
        self._broker.write_settings("127.0.0.1", folder, folder / "data")
        format_ = ["format", "--cluster-id", CLUSTER_ID, "--config", self._settings]
        _run([*self._java, "kafka.tools.StorageTool", *format_])

    def start(self):
        with self._log.open("a") as log:
            command = [*self._java, "kafka.Kafka", self._settings]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)

    def running(self):
        return self._process.poll() is None

    def signal(self, number):
        self._process.send_signal(number)

    def log(self):
        return self._log.read_text()

    def remove(self):
        if self._process is not None:
            self._process.kill()
            self._process.wait()


class _Container:
    def __init__(self, broker):
        self._broker, self._container, self._docker = broker, None, None

    def prepare(self):
        from testcontainers.core.container import DockerContainer

        folder = self._broker.folder
        ports = self._broker.write_settings("0.0.0.0", "/osmc", "/tmp/data")
        folder.chmod(0o755)  # The image's user is not ours.
        script = (
            f"/opt/kafka/bin/kafka-storage.sh format --ignore-formatted --cluster-id {CLUSTER_ID} "
            "--config /osmc/server.properties && "
            "exec /opt/kafka/bin/kafka-server-start.sh /osmc/server.properties"
        )
        self._container = DockerContainer(f"apache/kafka:{VERSION}")
        self._container.with_command(["bash", "-c", script])
        self._container.with_volume_mapping(str(folder), "/osmc")
        self._container.ports = {port: ("127.0.0.1", port) for port in ports}

    def start(self):
        if self._docker is None:
            self._docker = self._container.start().get_wrapped_container()
        else:
            self._docker.start()

    def running(self):
        self._docker.reload()
        return self._docker.status not in ("exited", "dead")

    def signal(self, number):
        self._docker.kill(number.name)

    def log(self):
        return self._docker.logs().decode(errors="replace")

    def remove(self):
        if self._docker is not None:
            self._container.stop()


def _engine_runs():
    import docker

    try:
        return docker.from_env(timeout=10).ping()
    except (docker.errors.DockerException, OSError):
        return False


def _java_version():
    if not shutil.which("java"):
        return 0
    said = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    return int(found[1]) if (found := re.search(r'version "(\d+)', said)) else 0


def fetch_jars():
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
            _run(["mvn", "--batch-mode", "--quiet", "--file", pom, *options, goal])
            partial.rename(jars)
    return jars


def _run(command):
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise UnavailableError(f"{command[0]} failed:\n{(done.stdout + done.stderr)[-3000:]}")


def main():
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with tempfile.TemporaryDirectory() as folder, Broker(folder, port=9092) as broker:
            print(f"Apache Kafka {VERSION} is on {broker.address}. Ctrl-C ends it and its data.")
            sys.stdout.flush()
            wait_for(lambda: not broker.running(), "Ctrl-C", seconds=float("inf"))
            sys.exit("The broker stopped by itself.")
    except UnavailableError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()
