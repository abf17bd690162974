"""The service on a real broker: `python -m benchmarks.speed.service [--streams 3000] [--days 20]`.

It is run as a user would, with default settings, and shares the machine with the broker. At full
size it needs about 10 GB under TMPDIR. `--set KEY=VALUE` changes a setting.
"""

import argparse
import json
import statistics
import tempfile
import threading
import time
import zlib
from contextlib import closing, contextmanager

import msgspec
import numpy as np
import psutil
from confluent_kafka import OFFSET_END, TopicPartition

from osmc.consumer.kafka.clients import assign
from osmc.consumer.partition.takeover import is_end
from osmc.inference.executors import usable_cores
from osmc.inference.kernels import warm_up
from osmc.surveillance.fitting import fit
from tests.consumer.harness import deployment as simulated
from tests.consumer.harness.deployment import Deployment
from tools.broker.node import Broker

MEGABYTE = 1e6
_TEST_TUNING = ("inference.", "kafka.partitions", "kafka.consumer.", "dask.", "service.")


def names(count):
    return [f"county {number}" for number in range(count)]


def outbreaks(streams, days, start=0):
    """Each stream has a population, and so a model, of its own."""
    return [
        msgspec.structs.replace(r, population=500_000 + zlib.crc32(r.stream.encode()) % 1_000_000)
        for r in simulated.outbreaks(streams, days, start)
    ]


class Run:
    """One `osmc serve` on topics of its own, and a reader of its ESS events, one for each date."""

    def __init__(self, deployment):
        self.deployment, self.peak = deployment, 0
        self.start()
        self._reader = deployment.enter_context(closing(deployment.connection.clients.reader()))
        topic = deployment.connection.topics.existing(deployment.topics.ess)
        assign(
            self._reader,
            [TopicPartition(topic.name, p, OFFSET_END) for p in range(topic.partitions)],
        )
        ends = set()
        while len(ends) < topic.partitions:
            ends |= {message.partition() for message in self._reader.consume(100, 0.1)}

    def start(self):
        partitions = self.deployment.settings().kafka.partitions
        self.instance = self.deployment.spawn().wait_until_owning(lambda n: n == partitions)
        self._process = psutil.Process(self.instance.process.pid)

    def arrivals(self, count):
        """Yield the stream of each of the next `count` results, as it comes."""
        while count:
            self.instance.assert_running()
            self.peak = max(self.peak, self._process.memory_info().rss)
            first = self._reader.poll(0.5)
            for message in [first, *self._reader.consume(5000, 0)] if first else ():
                if not is_end(message):
                    count -= 1
                    yield message.key().decode()

    def seconds_for(self, observations):
        """From the first observation's sending to the last result's arrival."""
        started = time.monotonic()
        self.deployment.connection.publish(observations)
        for _ in self.arrivals(len(observations)):
            pass
        return time.monotonic() - started

    def latencies(self, observations, per_second):
        producer, sent = self.deployment.connection.clients.producer(), {}
        topic = self.deployment.topics.observations
        producer.list_topics(topic)
        time.sleep(1)  # A new producer must first get its id.

        def send():
            for observation in observations:
                sent[observation.stream] = time.monotonic()
                producer.produce(topic, msgspec.json.encode(observation), observation.stream)
                time.sleep(1 / per_second)

        threading.Thread(target=send).start()
        return [time.monotonic() - sent[stream] for stream in self.arrivals(len(observations))]

    def seconds_to_recover(self, observations):
        """From kill -9 to the results of observations that were sent while nothing ran."""
        started = time.monotonic()
        self.instance.close()
        self.deployment.connection.publish(observations)
        self.start()
        for _ in self.arrivals(len(observations)):
            pass
        return time.monotonic() - started


@contextmanager
def running(broker, overrides):
    with tempfile.TemporaryDirectory() as folder, Deployment(broker.address, folder) as deployment:
        kept = {k: v for k, v in deployment.options.items() if not k.startswith(_TEST_TUNING)}
        deployment.options = kept | overrides
        deployment.reconnect()
        yield Run(deployment)


def seconds_to_fit(observations, settings):
    started = time.monotonic()
    for event in fit(observations, settings, processes=usable_cores()):
        msgspec.json.encode(event)
    return time.monotonic() - started


def measure(broker, streams, days, counties, overrides):
    with running(broker, overrides) as run:
        settings = run.deployment.settings()
        tenth, tenth_peak = run.seconds_for(outbreaks(names(streams // 10), days)), run.peak
    observations = outbreaks(names(streams), days)
    fitting = seconds_to_fit(observations, settings)
    yield "osmc fit", f"{fitting:.1f} s for {streams:,} streams of {days} days"
    with running(broker, overrides) as run:
        serving = run.seconds_for(observations)
        yield "The service", f"{serving:.1f} s: {fitting / serving:.0%} of fit's throughput"
        yield "Ten times the streams", f"{serving / tenth:.2f} times the time"
        run.seconds_for(outbreaks(names(counties)[streams:], days))
        seconds = [
            run.seconds_for(outbreaks(names(counties), days + k + 1, days + k)) for k in (0, 1)
        ]
        yield (
            "One new day",
            f"{seconds[0]:.1f} s, and the next {seconds[1]:.1f} s, for {counties:,} streams",
        )
        yield (
            "The service's memory",
            f"{run.peak / MEGABYTE:,.0f} MB at its peak, {tenth_peak / MEGABYTE:,.0f} for a tenth, "
            f"with a budget of {settings.service.cache_bytes / MEGABYTE:,.0f} MB for particles",
        )
        some = names(min(counties, 300))
        median, tail = np.quantile(
            run.latencies(outbreaks(some, days + 3, days + 2), 10), [0.5, 0.99]
        )
        yield (
            "Event to result",
            f"median {median:.2f} s, 99th percentile {tail:.2f} s, at 10 a second",
        )
        recovery = run.seconds_to_recover(outbreaks(some[:30], days + 4, days + 3))
        yield "Recovery from kill -9", f"{recovery:.1f} s to new results, by restarting"
        run.instance.stop()
        sizes = [path.stat().st_size for path in run.deployment.checkpoints().values()]
        yield "A checkpoint", f"{statistics.median(sizes) / MEGABYTE:.2f} MB at the median"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=3000)
    parser.add_argument("--days", type=int, default=20)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options = parser.parse_args()
    overrides = {key: parsed(text) for key, text in (pair.split("=", 1) for pair in options.set)}
    # As many as the United States has counties, or the same share of a smaller run.
    counties = options.streams * 3143 // 3000
    warm_up()
    with tempfile.TemporaryDirectory() as folder, Broker(folder) as broker:
        for what, figure in measure(broker, options.streams, options.days, counties, overrides):
            print(f"{what:24}{figure}", flush=True)


def parsed(text):
    try:
        return json.loads(text)
    except ValueError:
        return text


if __name__ == "__main__":
    main()
