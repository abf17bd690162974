"""Fixtures for every test that needs Kafka. One broker serves all the tests of a process."""

import pytest

from tests.servers.local import UnavailableError, skip_or_fail


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    from tests.servers.kafka import Broker

    try:
        with Broker(tmp_path_factory.mktemp("kafka"), secure=True) as running:
            yield running
    except UnavailableError as error:
        skip_or_fail(error)


@pytest.fixture
def deployment(broker, tmp_path):
    from tests.consumer.deployment import Deployment

    with Deployment(broker.address, tmp_path) as made:
        yield made


@pytest.fixture
def moody_model(deployment):
    """Makes the deployment use a model that can be told to stall or to fail."""
    from tests.consumer.moody import MoodyModel

    model = MoodyModel(deployment.folder)
    deployment.options["model.name"] = model.name
    yield model
    model.calm()
