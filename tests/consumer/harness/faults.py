"""Faults, injected from outside the service by wrapping its transactional producers."""

import os
import signal
import threading

from osmc.consumer.kafka.clients import Clients

KILL_STAGES = (
    "fenced",
    "begun",
    "produced",
    "offsets sent",
    "committing",
    "committed",
    "checkpoint written",
    "checkpoint named",
)


class WatchedProducer:
    """Calls `at(stage, producer)` as a transaction passes each stage."""

    def __init__(self, producer, at):
        self.real, self._at = producer, at
        self.topics, self.values = set(), []

    def __getattr__(self, name):
        return getattr(self.real, name)

    @property
    def has_results(self):
        return any(topic.endswith("posterior") for topic in self.topics)

    def init_transactions(self, *timeout):
        self.real.init_transactions(*timeout)
        self._at("fenced", self)

    def begin_transaction(self):
        self.topics, self.values = set(), []
        self.real.begin_transaction()

    def produce(self, topic, value, *more, **options):
        self.real.produce(topic, value, *more, **options)
        first = topic not in self.topics
        self.topics.add(topic)
        self.values.append(value or b"")
        if first:
            self._at("begun", self)

    def send_offsets_to_transaction(self, *arguments):
        self._at("produced", self)
        self.real.send_offsets_to_transaction(*arguments)
        self._at("offsets sent", self)

    def commit_transaction(self):
        self._at("committing", self)
        self.real.commit_transaction()
        self._at("committed", self)


class WatchedClients(Clients):
    def __init__(self, settings, at):
        super().__init__(settings)
        self._at = at

    def producer(self, transactional_id=None):
        real = super().producer(transactional_id)
        return real if transactional_id is None else WatchedProducer(real, self._at)


def _die():
    os.kill(os.getpid(), signal.SIGKILL)


def inject(target):
    """Make this process kill itself at one of KILL_STAGES, or stop itself for "freeze"."""
    from osmc.consumer import service
    from osmc.consumer.compute.jobs import UpdateJob

    frozen, written = threading.Event(), []

    def at(stage, producer):
        if stage == target == "fenced":
            _die()
        if target == "checkpoint named" and stage == "committed":
            if any(name.encode() in value for name in written for value in producer.values):
                _die()
        elif not producer.has_results:
            return
        elif stage == target == "committing":
            producer.flush()
            # Long enough for the request to leave, and mostly too short for its answer.
            threading.Timer(0.001, _die).start()
        elif stage == target:
            producer.flush()  # So that the broker holds records which it must then hide.
            _die()
        elif target == "freeze" and stage == "offsets sent" and not frozen.is_set():
            frozen.set()
            producer.flush()
            os.kill(os.getpid(), signal.SIGSTOP)

    def keep(job, outcome, real=UpdateJob._keep):
        if outcome.checkpoint and outcome.blob is None:  # A child process has written it.
            written.append(outcome.checkpoint.name)
            if target == "checkpoint written":
                _die()
        return real(job, outcome)

    service.Clients = lambda settings: WatchedClients(settings, at)
    UpdateJob._keep = keep
