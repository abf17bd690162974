"""`osmc check`: test what the service needs, and say what to fix."""

import logging

from osmc.cli import console
from osmc.cli.flags.kafka import BootstrapServers, CheckpointsUrl, DaskAddress
from osmc.cli.flags.model import NO_MODEL_FLAGS, ModelFlags
from osmc.schemas.errors import InputError


def check(
    *,
    bootstrap_servers: BootstrapServers = None,
    checkpoints: CheckpointsUrl = None,
    dask: DaskAddress = None,
    model: ModelFlags = NO_MODEL_FLAGS,
) -> None:
    """Test the settings, broker, topics, state, storage and Dask, with the flags of `osmc serve`.

    It creates no topic, and is safe beside a running service.
    """
    from osmc.consumer.admin.diagnosis import diagnose

    settings = model.settings(bootstrap_servers, checkpoints, dask)
    # The findings say all that the service's parts would log.
    logging.getLogger("osmc.consumer").addHandler(logging.NullHandler())
    failed = []
    for subject, verdict, detail in diagnose(settings):
        console.print_text(f"{verdict:8}{subject:10}{detail}")
        if verdict == "failed":
            failed.append(subject)
    if failed:
        raise InputError(f"Fix what failed above: {', '.join(dict.fromkeys(failed))}.")
