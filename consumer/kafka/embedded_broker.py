"""A broker inside this process, for the demo: librdkafka's mock cluster."""

from collections.abc import Iterator
from contextlib import contextmanager

from confluent_kafka import Producer


@contextmanager
def embedded_broker() -> Iterator[str]:
    """Run a broker on loopback while the block runs, and yield its address.

    It keeps only the last 5 MiB of each partition, and neither fences producers nor hides aborted
    transactions. So it carries the service's traffic, but not its guarantee.
    """
    host = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    try:
        (broker,) = host.list_topics(timeout=30).brokers.values()
        yield f"{broker.host}:{broker.port}"
    finally:
        host.close()
