"""The topics: creating them, checking the settings that osmc relies on, and noticing changes."""

import logging
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass

import msgspec
from confluent_kafka import KafkaError, KafkaException, TopicCollection, Uuid
from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic, ResourceType

from osmc.consumer import halts
from osmc.consumer.kafka.clients import REQUEST_SECONDS, Clients, describe, is_embedded
from osmc.consumer.kafka.replication import Replication, majority, weaknesses
from osmc.schemas.errors import InputError
from osmc.schemas.settings import Settings

log = logging.getLogger(__name__)

RECORD_BYTES = 1_000_000
"""The largest batch of records that a producer sends by default."""
NO_ID = str(Uuid(0, 0))
"""What a broker without topic ids gives, as older versions of Redpanda and Kafka do."""


def may_be_same(one_id: str, other_id: str) -> bool:
    return one_id == other_id or NO_ID in (one_id, other_id)


@dataclass(frozen=True)
class Topic:
    """A topic as it is now. Its `id` changes if it is deleted and made again."""

    name: str
    id: str
    partitions: int
    replicas: int = 1

    def replaces(self, known_id: str) -> bool:
        """Whether it is surely another topic than the one that had this id."""
        return not may_be_same(self.id, known_id)


class Topics:
    """One deployment's topics."""

    def __init__(self, settings: Settings, clients: Clients, admin: AdminClient) -> None:
        self.names = settings.topics
        self.all: list[str] = list(msgspec.structs.astuple(settings.topics))
        self.admin = admin
        cluster = admin.list_topics(timeout=REQUEST_SECONDS)
        self.embedded, self._brokers = is_embedded(cluster), len(cluster.brokers)
        self._kafka, self._clients = settings.kafka, clients
        if twice := {name for name in self.all if self.all.count(name) > 1}:
            raise InputError(f'Two keys of [topics] are "{min(twice)}". Give each its own topic.')

    def describe(self, names: Collection[str]) -> dict[str, Topic]:
        """Those of the named topics that exist."""
        if self.embedded:
            listed = self.admin.list_topics(timeout=REQUEST_SECONDS).topics
            return {n: Topic(n, "", len(listed[n].partitions)) for n in names if n in listed}
        for seconds in (2, 4, 8):
            try:
                return self._describe(names, seconds)
            except KafkaException as error:
                if error.args[0].code() not in (KafkaError._TIMED_OUT, KafkaError._TRANSPORT):
                    raise
            # librdkafka asks the broker that it last knew as the controller, and for minutes does
            # not look for another. Any broker answers this, and names one that is alive.
            self.admin.list_topics(min(names), timeout=REQUEST_SECONDS)
        return self._describe(names, REQUEST_SECONDS)

    def _describe(self, names: Collection[str], seconds: float) -> dict[str, Topic]:
        found = {}
        answers = self.admin.describe_topics(TopicCollection(list(names)), request_timeout=seconds)
        for name, answer in answers.items():
            try:
                topic = answer.result()
                replicas = min((len(each.replicas) for each in topic.partitions), default=1)
                found[name] = Topic(name, str(topic.topic_id), len(topic.partitions), replicas)
            except KafkaException as error:
                if error.args[0].code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                    self._clients.raise_if_refused(error)
                    raise
        return found

    def existing(self, name: str) -> Topic:
        """A topic that the service should have made by now."""
        if topic := self.describe([name]).get(name):
            return topic
        raise InputError(
            f"Kafka at {self._kafka.bootstrap_servers} has no topic {name}. "
            'Check [topics], or start "osmc serve" first.'
        )

    def ensure(self, names: Collection[str]) -> dict[str, Topic]:
        """The named topics, after creating those that are missing."""
        source = self.names.observations
        found = self.describe({source, *names})
        if missing := [name for name in names if name not in found]:
            partitions = self._partitions(found.get(source))
            self._create(missing, partitions)
            # Brokers learn of a new topic a moment after the controller has made it.
            deadline = time.monotonic() + 2 * REQUEST_SECONDS
            while not (found := self.describe(names)).keys() >= set(names):
                if time.monotonic() > deadline:
                    raise self._create_by_hand(missing, partitions, "they did not appear")
                time.sleep(0.1)
        return found

    def check_settings(self, names: Collection[str], warn: Callable[[str], None]) -> None:
        """Refuse topic settings under which state or events would be lost."""
        if self.embedded or not names:
            return
        resources = [ConfigResource(ResourceType.TOPIC, name) for name in names]
        answers = self.admin.describe_configs(resources, request_timeout=REQUEST_SECONDS)
        min_in_sync = {}
        for resource, answer in answers.items():
            try:
                config = {key: entry.value for key, entry in answer.result().items()}
            except KafkaException as error:
                warn(f"Cannot check the settings of {resource.name}: {describe(error)}.")
            else:
                self._check(resource.name, config, warn)
                if text := config.get("min.insync.replicas"):
                    min_in_sync[resource.name] = int(text)
        if self._brokers > 1:
            kept = {
                name: Replication(topic.replicas, min_in_sync.get(name))
                for name, topic in self.describe(names).items()
                if name != self.names.metrics
            }
            for weakness in weaknesses(kept, self._kafka.bootstrap_servers):
                warn(weakness)

    def check_creation(
        self, names: list[str], source: Topic | None, warn: Callable[[str], None]
    ) -> None:
        """Raise what `ensure` would for these missing topics, but create nothing."""
        if self.embedded:
            return
        self._create(names, self._partitions(source), pretend=True)
        if self._brokers > 1 and (factor := self._kafka.replication_factor or 0) < 3:
            copies = factor or "the brokers' default, which is 1 unless it was changed"
            warn(
                f"The new topics' replication factor will be {copies}. To outlive a broker, set "
                "kafka.replication_factor = 3 before the service first starts."
            )

    def _partitions(self, source: Topic | None) -> int:
        return source.partitions if source else self._kafka.partitions

    def _check(self, name: str, config: dict[str, str], warn: Callable[[str], None]) -> None:
        def fix(setting: str) -> str:
            return (
                f"Run: kafka-configs.sh --bootstrap-server {self._kafka.bootstrap_servers} "
                f"--alter --topic {name} --add-config {setting}"
            )

        wanted = self._policy(name)
        if (policy := config.get("cleanup.policy", wanted)) != wanted:
            harm = "old state would expire" if wanted == "compact" else "events would be dropped"
            raise InputError(
                f"The topic {name} has cleanup.policy={policy}, so {harm}. "
                + fix(f"cleanup.policy={wanted}")
            )
        limit = int(config.get("max.message.bytes", RECORD_BYTES))
        if limit < RECORD_BYTES:
            raise InputError(
                f"The topic {name} has max.message.bytes={limit}, too small for what osmc may "
                f"write. {fix(f'max.message.bytes={RECORD_BYTES}')}"
            )
        if config.get("unclean.leader.election.enable") == "true":
            warn(
                f"The topic {name} can lose committed records when a broker fails. "
                + fix("unclean.leader.election.enable=false")
            )

    def _policy(self, name: str) -> str:
        return "compact" if name == self.names.state else "delete"

    def _config(self, name: str, tuned: bool) -> dict[str, str]:
        config = {"cleanup.policy": self._policy(name)}
        if tuned and name == self.names.state:
            # The open segment is never compacted, and all of it is read at each takeover.
            config["segment.bytes"] = str(64 * 2**20)
        if tuned and (factor := self._kafka.replication_factor or 0) >= 3:
            config["min.insync.replicas"] = str(majority(factor))
        return config

    def _create(
        self, names: list[str], partitions: int, pretend: bool = False, tuned: bool = True
    ) -> None:
        if self.embedded:
            # The mock makes a topic when a producer asks about it, and in no other way.
            asker = AdminClient({"bootstrap.servers": self._kafka.bootstrap_servers})
            for name in names:
                asker.list_topics(name, timeout=REQUEST_SECONDS)
            return
        if not self._kafka.create_topics:
            raise self._create_by_hand(names, partitions, "kafka.create_topics is false")
        replicas = self._kafka.replication_factor or -1
        wanted = [
            NewTopic(name, partitions, replicas, config=self._config(name, tuned)) for name in names
        ]
        answers = self.admin.create_topics(
            wanted, request_timeout=2 * REQUEST_SECONDS, validate_only=pretend
        )
        untuned = []
        for name, answer in answers.items():
            try:
                answer.result()
                if not pretend:
                    log.info("Created the topic", extra={"topic": name})
            except KafkaException as error:
                code = error.args[0].code()
                if tuned and code in (KafkaError.INVALID_CONFIG, KafkaError.POLICY_VIOLATION):
                    untuned.append(name)
                elif code != KafkaError.TOPIC_ALREADY_EXISTS:
                    raise self._create_by_hand(names, partitions, describe(error), tuned) from None
        if untuned:
            # A managed cluster may keep all but the cleanup policy to itself.
            self._create(untuned, partitions, pretend, tuned=False)

    def _create_by_hand(
        self, names: list[str], partitions: int, why: str, tuned: bool = True
    ) -> InputError:
        factor = self._kafka.replication_factor
        commands = [
            f"kafka-topics.sh --bootstrap-server {self._kafka.bootstrap_servers} --create "
            f"--if-not-exists --topic {name} --partitions {partitions}"
            + "".join(f" --config {k}={v}" for k, v in self._config(name, tuned).items())
            + (f" --replication-factor {factor}" if factor else "")
            for name in names
        ]
        lines = "\n  ".join(commands)
        return InputError(
            f"Topics are missing, and osmc cannot create them ({why}). Run:\n  {lines}"
        )


class Layout:
    """The topics as the service found them. The input and the state must not change under it."""

    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        found = topics.ensure(topics.all)
        self.input, self.state = found[topics.names.observations], found[topics.names.state]
        self.posterior = found[topics.names.posterior]
        self._missing_since: dict[str, float] = {}
        if (held := self.state.partitions) < self.input.partitions:
            raise halts.added_partitions(self.input.name, held, self.input.partitions)

    def verify(self) -> bool:
        """Halt if the topics have changed. False if some cannot be seen just now."""
        found = self._topics.describe(self._topics.all)
        for known in (self.input, self.state):
            if found.get(known.name, known).replaces(known.id):
                raise halts.recreated_topic(known.name)
        partitions = found.get(self.input.name, self.input).partitions
        if partitions > self.input.partitions:
            raise halts.added_partitions(self.input.name, self.input.partitions, partitions)
        # A broker that has just started may not know of every topic yet.
        now, since = time.monotonic(), self._missing_since
        missing = {name: since.get(name, now) for name in self._topics.all if name not in found}
        self._missing_since = missing
        for name, start in missing.items():
            if now - start > REQUEST_SECONDS:
                raise halts.deleted_topic(name)
        return not missing
