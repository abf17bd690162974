"""`osmc serve`: the service."""

import signal
import threading

from osmc.cli.kafka_options import BootstrapServers, CheckpointsUrl, DaskAddress, service_settings
from osmc.cli.model_options import NO_MODEL_FLAGS, ModelFlags


def serve(
    *,
    bootstrap_servers: BootstrapServers = None,
    checkpoints: CheckpointsUrl = None,
    dask: DaskAddress = None,
    model: ModelFlags = NO_MODEL_FLAGS,
) -> None:
    """Read observations from Kafka and publish each stream's results, until stopped.

    SIGTERM or Ctrl-C drains and commits. A second one stops at once, which is also safe.
    """
    settings = service_settings(model, bootstrap_servers, checkpoints, dask)
    stop = _stop_on_signals()

    from osmc.consumer.logs import configure_logging
    from osmc.consumer.service import Service

    configure_logging(settings.log)
    Service(settings).run(stop)


def _stop_on_signals() -> threading.Event:
    stop = threading.Event()
    signals = (signal.SIGTERM, signal.SIGINT)

    def drain(*_: object) -> None:
        stop.set()
        for number in signals:
            signal.signal(number, signal.SIG_DFL)

    for number in signals:
        signal.signal(number, drain)
    return stop
