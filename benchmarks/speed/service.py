"""The service on a real broker: `python -m benchmarks.speed.service [--streams 3143]`.

It is run as a user would, with default settings, and shares the machine with the broker. Each
stream has 100 days of history. In a revised feed, every release also changes the last seven days.

Fitting that history costs far more than what is measured. So for a release, only `--templates`
streams are fitted. The others start from copies of their particles, and go on with their own seeds.

`--parts` chooses among `ratio` (CPU time against the first release), `release` and `flood`, and
`--set KEY=VALUE` changes a setting. At full size it needs about 10 GB under TMPDIR.
"""

import argparse
import datetime as dt
import functools
import json
import secrets
import shutil
import statistics
import tempfile
import threading
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from confluent_kafka import OFFSET_END, TopicPartition
from msgspec.structs import replace

from benchmarks.feeds import START, Feed, make_feed, wandering_rt
from osmc.consumer.kafka.clients import assign, partition_of
from osmc.consumer.partition.batch import Batch
from osmc.consumer.partition.takeover import Claim, is_end
from osmc.consumer.state.records import Key
from osmc.inference.kernels import warm_up
from osmc.schemas.observation import Observation
from osmc.surveillance.journal import Journal
from osmc.surveillance.tracking.models import Models
from osmc.surveillance.tracking.timeline import make_timeline
from tests.consumer.harness.deployment import Deployment
from tests.releases import RELEASES, Release
from tools.broker.node import Broker

MEGABYTE = 1e6
FLOOD = 2000
_TEST_TUNING = ("inference.", "kafka.partitions", "kafka.consumer.", "dask.", "service.")


class Feeds:
    """Stream n has the counts of template n modulo their number."""

    def __init__(self, history, streams, templates, revised):
        self.names = [f"county {number}" for number in range(streams)]
        self.templates = self.names[:templates]
        self.history, self._revised = history, revised
        self._feed = functools.cache(self._feed)

    def history_of_templates(self):
        return [each for day in range(self.history) for each in self.release(day, self.templates)]

    def release(self, day, names=None):
        """Each stream's revisions, and then its new date."""
        return [
            replace(each, stream=name)
            for number, name in enumerate(names or self.names)
            for each in self._feed(number % len(self.templates)).get(day, ())
        ]

    def _feed(self, number):
        rng, days, by_day = np.random.default_rng(number), self.history + 60, {}
        feed = make_feed("", wandering_rt(days, rng), rng, late=self._revised)
        if self._revised:
            feed = Feed("", feed.rt, np.column_stack([feed.known[:, :7], feed.known[:, -1]]))
        for each in feed.observations(days - 1):
            as_of, population = each.as_of if self._revised else None, 2_000_000 + 1000 * number
            sent = replace(each, as_of=as_of, population=population)
            by_day.setdefault((each.known_on - START).days, []).append(sent)
        return by_day


class Cost(NamedTuple):
    """Of one release. `own_cpu` is the service's process alone, and `cpu` includes its workers."""

    seconds: float
    cpu: float
    own_cpu: float
    written: float


class Run:
    """One `osmc serve` on topics of its own, and a reader of its forecasts, which end an update."""

    def __init__(self, deployment, feeds, environment):
        self.deployment, self.feeds, self._environment = deployment, feeds, environment
        self.day, self.peak, self._sampled = feeds.history, 0, 0
        self._model = deployment.settings().model
        self._models = Models(self._model)
        deployment.create_topics()
        self._reader = deployment.enter_context(closing(deployment.connection.clients.reader()))
        topic = deployment.connection.topics.existing(deployment.topics.forecast)
        places = [TopicPartition(topic.name, p, OFFSET_END) for p in range(topic.partitions)]
        assign(self._reader, places)
        ends = set()
        while len(ends) < topic.partitions:
            ends |= {message.partition() for message in self._reader.consume(100, 0.1)}
        deployment.connection.publish(feeds.history_of_templates())
        self._start()
        self.wait_for(feeds.templates, self.day - 1)
        if feeds.names != feeds.templates:
            self.instance.stop()
            self._copy_templates()
            self._start()
        # The first release after a start also decodes each journal, once.
        self.first = self.next_release()

    def next_release(self):
        """From the first observation's sending to the last result's arrival."""
        observations, before = self.feeds.release(self.day), self._totals()
        started = time.monotonic()
        self.deployment.connection.publish(observations)
        self.wait_for(self.feeds.names, self.day)
        self.day, seconds = self.day + 1, time.monotonic() - started
        return Cost(
            seconds, *(now - then for now, then in zip(self._totals(), before, strict=True))
        )

    def wait_for(self, streams, day):
        waiting, date = set(streams), str(START + dt.timedelta(day))
        while waiting:
            self.instance.assert_running()
            self._sample_memory()
            for message in self._reader.consume(5000, 0.05):
                if not is_end(message) and (event := json.loads(message.value()))["date"] == date:
                    waiting.discard(event["stream"])

    def stored(self):
        """The bytes of each stream's checkpoints."""
        states = (stream.state for stream in self.deployment.states().values())
        return [sum(each.nbytes for each in state.checkpoints) for state in states]

    def _start(self):
        settings = self.deployment.settings()
        self.instance = self.deployment.spawn({"service.grace_seconds": 600}, **self._environment)
        while not self.instance.url or self.instance.status("/readyz") != 200:
            self.instance.assert_running()
            time.sleep(0.5)  # At full size, restoring takes longer than a test would wait.
        self.instance.wait_until_owning(lambda owned: owned == settings.kafka.partitions)
        if settings.dask.address != "off":
            self.deployment.wait_until(lambda: self.instance.metric("osmc_dask_workers"), "Dask")
        self._process = psutil.Process(self.instance.process.pid)

    def _copy_templates(self):
        deployment, templates = self.deployment, self.feeds.templates
        count = deployment.settings().kafka.partitions
        with ExitStack() as stack:
            clients, topics = deployment.connection.clients, deployment.topics
            claims = [
                stack.enter_context(closing(Claim(clients, topics, p, None))) for p in range(count)
            ]
            for claim in claims:
                claim.restore("benchmark")
            fitted = [claims[partition_of(name, count)].store.stream(name) for name in templates]
            copies = list(enumerate(self.feeds.names))[len(templates) :]
            for claim in claims:
                own = [each for each in copies if partition_of(each[1], count) == claim.partition]
                for start in range(0, len(own), 25):
                    batch = Batch(claim.partition, claim.store, claim.store.cursor)
                    for number, name in own[start : start + 25]:
                        self._copy(batch, name, *fitted[number % len(templates)])
                    claim.transactions.commit(batch)

    def _copy(self, batch, name, state, entries):
        root, model = self.deployment.folder / "checkpoints", self._model
        observations = [entry.observation for _, entry in entries]
        journals = (
            Journal(stream, (replace(each, stream=stream) for each in observations))
            for stream in (observations[0].stream, name)
        )
        original, copy = (make_timeline(journal, self._models, model) for journal in journals)

        def renamed(text, step):
            """A digest covers the stream's name."""
            return text.replace(original.digest(step), copy.digest(step))

        def copied(checkpoint):
            file = f"1-{secrets.token_hex(8)}-{checkpoint.step}-{secrets.token_hex(8)}.ckpt"
            path = root / self.deployment.topics.state / str(batch.partition) / file
            path.parent.mkdir(exist_ok=True)
            shutil.copy(root / checkpoint.name, path)
            digest = renamed(checkpoint.digest, checkpoint.step)
            return replace(checkpoint, name=str(path.relative_to(root)), digest=digest)

        *older, newest = map(copied, state.checkpoints)
        memory = state.memory and renamed(state.memory, json.loads(state.memory)["step"])
        state = replace(state, digest=copy.whole_digest, memory=memory)
        batch.set_state(name, replace(state, checkpoint=newest, older_checkpoints=tuple(older)))
        for number, entry in entries:
            observation = replace(entry.observation, stream=name)
            batch.changes[Key("report", name, number)] = replace(entry, observation=observation)

    def _family(self):
        return [self._process, *self._process.children(recursive=True)]

    def _totals(self):
        written, cpu = self.instance.metric("osmc_checkpoint_size_bytes_sum"), []
        for process in self._family():
            with suppress(psutil.NoSuchProcess):
                cpu.append(sum(process.cpu_times()[:4]))  # With that of children that have ended.
        return sum(cpu), sum(self._process.cpu_times()[:2]), written

    def _sample_memory(self):
        if time.monotonic() > self._sampled + 1:
            self._sampled = time.monotonic()
            # Forked processes share pages, which their resident sizes would count many times.
            with suppress(psutil.NoSuchProcess):
                sizes = (process.memory_full_info() for process in self._family())
                self.peak = max(self.peak, sum(getattr(size, "pss", size.rss) for size in sizes))


@contextmanager
def running(broker, options, feeds, environment=None):
    with tempfile.TemporaryDirectory() as folder, Deployment(broker.address, folder) as deployment:
        kept = {k: v for k, v in deployment.options.items() if not k.startswith(_TEST_TUNING)}
        deployment.options = kept | options.settings
        deployment.reconnect()
        run = Run(deployment, feeds, environment or {})
        yield run
        run.instance.stop()


def mean_cost(costs):
    return Cost(*np.mean(costs, axis=0))


def ratio(broker, options):
    """Releases come with no pause, so the old service saves fewer checkpoints than it would."""
    with tempfile.TemporaryDirectory() as folder:
        old = Release(RELEASES[0], Path(folder)).environment
        for kind in options.feeds:
            count, each = options.compared, []
            feeds = Feeds(options.history, count, count, kind == "revised")
            for environment in (old, {}):
                with running(broker, options, feeds, environment) as run:
                    cost = mean_cost([run.next_release() for _ in range(options.days)])
                each.append(1000 * cost.cpu / count)
            then, now = each
            yield f"CPU a day, {kind}", f"{now:.1f} ms against {then:.1f}: {now / then:.2f} times"


def release(broker, options):
    for kind in options.feeds:
        count = options.streams
        feeds = Feeds(options.history, count, options.templates, kind == "revised")
        with running(broker, options, feeds) as run:
            costs = [run.next_release() for _ in range(options.days)]
            stored, cost = run.stored(), mean_cost(costs)
        slowest = max(each.seconds for each in costs)
        yield (
            f"A release, {kind}",
            f"{cost.seconds:.1f} s for {count:,} streams; the slowest {slowest:.1f} s, and the "
            f"first after a start {run.first.seconds:.1f} s",
        )
        cpu, own = (1000 * seconds / count for seconds in (cost.cpu, cost.own_cpu))
        yield "  CPU a stream", f"{cpu:.1f} ms, of which {own:.1f} in the service's own process"
        yield "  Memory", f"{run.peak / MEGABYTE:,.0f} MB at the peak, with the workers"
        yield (
            "  Checkpoints a stream",
            f"{cost.written / count / MEGABYTE:.2f} MB written a day; "
            f"{statistics.fmean(stored) / MEGABYTE:.2f} MB stored, "
            f"and at most {max(stored) / MEGABYTE:.2f}",
        )


def flood(broker, options):
    """One established stream's next days, each sent when the last has its result."""
    with running(broker, options, Feeds(options.history, 1, 1, revised=True)) as run:
        quiet = run.next_release()
        names = [
            Observation(f"typo {n}", START, 5 + n % 50, population=10**6) for n in range(FLOOD)
        ]
        written, started = run.instance.metric("osmc_checkpoint_size_bytes_count"), time.monotonic()
        done, waits = threading.Event(), []

        def wait_for_flood():
            forecasts = functools.partial(
                run.instance.metric, "osmc_results_total", type="forecast"
            )
            while forecasts() < FLOOD + run.day - options.history:
                time.sleep(1)
            done.set()

        run.deployment.connection.publish(names)
        threading.Thread(target=wait_for_flood, daemon=True).start()
        while not done.is_set() and len(waits) < 50:
            waits.append(run.next_release().seconds)
        done.wait()
        seconds = time.monotonic() - started
        written = run.instance.metric("osmc_checkpoint_size_bytes_count") - written
    yield (
        f"Among {FLOOD:,} new names",
        f"an established stream's result took {statistics.median(waits):.1f} s, and at most "
        f"{max(waits):.1f} s, against {quiet.seconds:.1f} s alone",
    )
    yield "  The flood", f"{seconds:.0f} s, with {written:.0f} checkpoints written by all streams"


def main():
    parts = {part.__name__: part for part in (ratio, release, flood)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    kinds = ["revised", "unrevised"]
    parser.add_argument("--feeds", nargs="+", choices=kinds, default=kinds)
    parser.add_argument("--streams", type=int, default=3143, help="in a release")
    parser.add_argument("--compared", type=int, default=100, help="streams, for the ratio")
    parser.add_argument("--templates", type=int, default=40)
    parser.add_argument("--history", type=int, default=100, help="days")
    parser.add_argument("--days", type=int, default=8, choices=range(1, 59), metavar="RELEASES")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options = parser.parse_args()
    options.settings = {k: parsed(text) for k, text in (p.split("=", 1) for p in options.set)}
    warm_up()
    with tempfile.TemporaryDirectory() as folder, Broker(folder) as broker:
        for part in options.parts:
            for what, figure in parts[part](broker, options):
                print(f"{what:26}{figure}", flush=True)


def parsed(text):
    try:
        return json.loads(text)
    except ValueError:
        return text


if __name__ == "__main__":
    main()
