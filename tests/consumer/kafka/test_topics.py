import pytest
from confluent_kafka.admin import ConfigResource, NewTopic

from osmc.schemas.errors import InputError


def create(deployment, topic, partitions=3, config=None):
    wanted = NewTopic(topic, partitions, 1, config=config or {})
    deployment.admin.create_topics([wanted])[topic].result()
    deployment.wait_until(lambda: deployment.connection.topics.describe([topic]), "the topic")


def test_missing_topics_are_created_to_match_the_input(deployment):
    create(deployment, deployment.topics.observations, partitions=2)
    deployment.serve().wait_until_owning(lambda owned: owned == 2)
    topics = deployment.connection.topics
    assert [topic.partitions for topic in topics.describe(topics.all).values()] == [2] * 8
    resource = ConfigResource("topic", deployment.topics.state)
    config = deployment.admin.describe_configs([resource])[resource].result()
    assert config["cleanup.policy"].value == "compact"


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"kafka.create_topics": False}, "kafka.create_topics is false"),
        ({"kafka.replication_factor": 3}, "replication factor"),
    ],
)
def test_topics_that_cannot_be_created_come_with_their_commands(deployment, options, why):
    error = deployment.serve(options).halt()
    assert isinstance(error, InputError)
    assert why in str(error)
    command = f"--topic {deployment.topics.state} --partitions 3 --config cleanup.policy=compact"
    assert command in str(error)


@pytest.mark.parametrize(
    ("topic", "config", "fix"),
    [
        ("state", {"cleanup.policy": "compact,delete"}, "cleanup.policy=compact"),
        ("observations", {"cleanup.policy": "compact"}, "cleanup.policy=delete"),
        ("posterior", {"cleanup.policy": "compact"}, "cleanup.policy=delete"),
        ("dead_letter", {"max.message.bytes": "1000"}, "max.message.bytes=1000000"),
    ],
)
def test_a_topic_setting_that_would_lose_data_is_refused(deployment, topic, config, fix):
    name = getattr(deployment.topics, topic)
    create(deployment, name, config=config)
    error = deployment.serve().halt()
    assert isinstance(error, InputError)
    assert str(error).endswith(f"--topic {name} --add-config {fix}")


def test_two_roles_may_not_share_a_topic(deployment):
    error = deployment.serve({"topics.ess": deployment.topics.observations}).halt()
    assert "Give each its own topic" in str(error)
