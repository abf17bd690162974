"""The service's Prometheus metrics, and the same as an event."""

import datetime as dt
import itertools
import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Protocol, get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from osmc.consumer.state import Condition
from osmc.schemas.operations import MetricsEvent, Reason, Sample

_SECONDS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 1800)
_BYTES = tuple(4**power for power in range(7, 15))
_PHASES = ("restoring", "running", "paused", "draining")


class PartitionView(Protocol):
    @property
    def partition(self) -> int: ...
    @property
    def phase(self) -> str: ...
    @property
    def lag(self) -> int | None: ...
    def conditions(self) -> dict[str, int]: ...


class Metrics:
    """One instance's metrics. Counts of events move only when their transaction has committed."""

    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self._events = self._counter(
            "input_events",
            "Input events that were not dead letters, by what became of them.",
            outcome=("accepted", "repeated", "forwarded", "command"),
        )
        self._dead_letters = self._counter(
            "dead_letters", "Input events that were refused.", reason=get_args(Reason)
        )
        self._results = self._counter(
            "results", "Result events committed.", type=("posterior", "ess")
        )
        self._commits = self._counter(
            "commits",
            "Transactions. A failed one may yet have committed.",
            outcome=("ok", "failed"),
        )
        self._commit_duration = self._histogram("commit_duration_seconds", "Time to commit.")
        self._update_duration = self._histogram(
            "update_duration_seconds", "Time to bring one stream up to date."
        )
        self._latency = self._histogram(
            "result_latency_seconds", "From a report's timestamp to the commit of its results."
        )
        self.update_failures = self._counter("update_failures", "Updates that raised an error.")
        self._rejuvenations = self._counter("rejuvenations", "Rejuvenations of θ-particles.")
        self._rejuvenation_time = self._counter("rejuvenation_seconds", "Time spent rejuvenating.")
        self.checkpoint_operations = self._counter(
            "checkpoint_operations",
            "Calls to the checkpoint store.",
            operation=("write", "read", "list", "delete"),
            outcome=("ok", "failed"),
        )
        self.checkpoints_unusable = self._counter(
            "checkpoints_unusable",
            "Checkpoints that were recomputed from the journal.",
            reason=("missing", "corrupt", "unreadable"),
        )
        self.checkpoint_size = self._histogram(
            "checkpoint_size_bytes", "Size of each checkpoint written.", _BYTES
        )
        self.dask_tasks = self._counter(
            "dask_tasks",
            "Blocks of θ-particles meant for Dask, by where they ran.",
            executor=("dask", "fallback"),
        )
        self.dask_connected = Gauge(
            "osmc_dask_connected", "1 while the scheduler is connected.", registry=self.registry
        )
        self.cache_size = Gauge(
            "osmc_cache_size_bytes", "Particles held in memory.", registry=self.registry
        )

    def watch(self, partitions: Callable[[], Sequence[PartitionView]]) -> None:
        self.registry.register(_PartitionCollector(partitions))

    def count_input(self, outcomes: Mapping[str, int], dead_letters: Mapping[str, int]) -> None:
        for outcome, count in outcomes.items():
            self._events.labels(outcome).inc(count)
        for reason, count in dead_letters.items():
            self._dead_letters.labels(reason).inc(count)

    def count_update(self, seconds: float, rejuvenations: int, rejuvenating: float) -> None:
        self._update_duration.observe(seconds)
        self._rejuvenations.inc(rejuvenations)
        self._rejuvenation_time.inc(rejuvenating)

    def count_results(self, types: Iterable[str], reports_sent: Iterable[float]) -> None:
        for kind in types:
            self._results.labels(kind).inc()
        now = time.time()
        for sent in reports_sent:
            self._latency.observe(max(0.0, now - sent))

    @contextmanager
    def committing(self) -> Iterator[None]:
        with self._commits.labels("failed").count_exceptions(), self._commit_duration.time():
            yield
        self._commits.labels("ok").inc()

    def event(self, instance: str) -> MetricsEvent:
        samples = [
            Sample(sample.name, sample.labels, sample.value)
            for family in self.registry.collect()
            for sample in family.samples
            if math.isfinite(sample.value) and not sample.name.endswith("_created")
        ]
        return MetricsEvent(instance=instance, time=dt.datetime.now(dt.UTC), samples=samples)

    def _counter(self, name: str, meaning: str, **labels: Sequence[str]) -> Counter:
        counter = Counter(f"osmc_{name}_total", meaning, list(labels), registry=self.registry)
        # A series that appears only with its first event hides that event from rate().
        for values in itertools.product(*labels.values()) if labels else ():
            counter.labels(*values)
        return counter

    def _histogram(self, name: str, meaning: str, buckets: Sequence[float] = _SECONDS) -> Histogram:
        return Histogram(f"osmc_{name}", meaning, buckets=buckets, registry=self.registry)


class _PartitionCollector(Collector):
    """Read at each scrape, so that a partition's series vanish when it moves away."""

    def __init__(self, partitions: Callable[[], Sequence[PartitionView]]) -> None:
        self._partitions = partitions

    def collect(self) -> Iterable[Metric]:
        owned = self._partitions()
        phases = GaugeMetricFamily("osmc_partitions", "Partitions owned.", labels=["phase"])
        for phase in _PHASES:
            phases.add_metric([phase], sum(view.phase == phase for view in owned))
        lag = GaugeMetricFamily("osmc_input_lag", "Offsets not yet read.", labels=["partition"])
        streams = GaugeMetricFamily(
            "osmc_streams", "Streams, by their condition.", labels=["partition", "condition"]
        )
        for view in owned:
            if view.lag is not None:
                lag.add_metric([str(view.partition)], view.lag)
            if view.phase != "restoring":
                counts = view.conditions()
                for condition in get_args(Condition):
                    streams.add_metric([str(view.partition), condition], counts.get(condition, 0))
        return phases, lag, streams
