"""The service's results without Kafka: every stream of some observations, on one or more cores."""

import functools
import multiprocessing
import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor
from multiprocessing.synchronize import Event
from typing import TypeVar

from osmc.inference.executors import IN_PLACE, THREADS
from osmc.schemas.observation import Observation
from osmc.schemas.results import ResultEvent
from osmc.schemas.tracking import TrackingSettings
from osmc.surveillance.journal import Journal
from osmc.surveillance.tracking.model_files import blaming_the_model
from osmc.surveillance.tracking.tracker import OnStep, Tracker

R = TypeVar("R")
StreamJob = Callable[[Tracker, Journal, OnStep], R]

PROCESS_OBSERVATIONS = 600
"""With fewer observations than this, starting processes costs more than it saves."""

_worker: list[tuple[Tracker, Event]] = []


def journals_of(observations: Iterable[Observation]) -> list[Journal]:
    """One for each stream, in the order in which the streams first appear."""
    journals: dict[str, Journal] = {}
    for observation in observations:
        if observation.stream not in journals:
            journals[observation.stream] = Journal(observation.stream)
        journals[observation.stream].add(observation)
    return list(journals.values())


def fit(
    observations: Iterable[Observation],
    settings: TrackingSettings,
    on_progress: OnStep = lambda done, total: None,
    processes: int = 1,
) -> Iterator[ResultEvent]:
    """Each stream's events in turn. Progress is counted in observations."""
    for events in each_stream(_events, journals_of(observations), settings, on_progress, processes):
        yield from events


def _events(tracker: Tracker, journal: Journal, on_step: OnStep) -> list[ResultEvent]:
    return tracker.update(journal, on_step=on_step).events


def each_stream(
    job: StreamJob[R],
    journals: Sequence[Journal],
    settings: TrackingSettings,
    on_progress: OnStep = lambda done, total: None,
    processes: int = 1,
) -> Iterator[R]:
    """Yield `job`'s result for each journal, in order. For processes, `job` must be importable."""
    tracker = Tracker(settings, THREADS if processes > 1 else IN_PLACE)
    done, total = 0, sum(map(len, journals))
    if min(processes, len(journals)) > 1 and total >= PROCESS_OBSERVATIONS:
        for journal, result in zip(
            journals, _spread(job, journals, settings, processes), strict=True
        ):
            on_progress(done := done + len(journal), total)
            yield result
        return

    def on_step(journal: Journal, steps: int, of: int) -> None:
        on_progress(done + len(journal) * steps // max(of, 1), total)

    for journal in journals:
        with blaming_the_model(journal.stream):
            result = job(tracker, journal, functools.partial(on_step, journal))
        yield result
        done += len(journal)


def _spread(
    job: StreamJob[R], journals: Sequence[Journal], settings: TrackingSettings, processes: int
) -> Iterator[R]:
    context = multiprocessing.get_context("spawn")  # a fork would copy other threads' locks
    stop = context.Event()
    workers = min(processes, len(journals))
    pool = ProcessPoolExecutor(workers, context, _start_worker, (settings, stop))
    waiting: deque[Future[R]] = deque()
    try:
        for journal in journals:
            waiting.append(pool.submit(_work, job, journal))
            if len(waiting) > 8 * processes:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def _start_worker(settings: TrackingSettings, stop: Event) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the workers through `stop`
    _worker.append((Tracker(settings), stop))


def _work(job: StreamJob[R], journal: Journal) -> R:
    tracker, stop = _worker[0]

    def on_step(done: int, total: int) -> None:
        if stop.is_set():
            raise CancelledError

    with blaming_the_model(journal.stream):
        return job(tracker, journal, on_step)
