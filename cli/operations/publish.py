"""`osmc publish`: send a file's rows to the service."""

from osmc.cli import console
from osmc.cli.flags.files import NO_FLAGS, FileFlags
from osmc.cli.flags.kafka import NO_KAFKA_FLAGS, KafkaFlags
from osmc.cli.flags.shapes import CountsFile
from osmc.consumer.kafka.connection import connect


def publish(
    file: CountsFile, /, *, flags: FileFlags = NO_FLAGS, kafka: KafkaFlags = NO_KAFKA_FLAGS
) -> None:
    """Send a file's rows to Kafka as observation events. The service ignores a repeat."""
    settings = kafka.settings()
    observations = flags.read(file)
    with connect(settings) as connection, console.progress("Publishing") as update:
        connection.publish(observations, update)
    streams = len({observation.stream for observation in observations})
    console.note(
        f"Published {console.counted(len(observations), 'observation')} of "
        f"{console.counted(streams, 'stream')} to {settings.topics.observations}."
    )
    if undated := sum(observation.as_of is None for observation in observations):
        rows = "They have" if undated == len(observations) else f"{undated:,} of them have"
        console.note(
            f"{rows} no as_of, so the later arrival wins: each replaces any count for its date "
            "that has no later as_of, even a correction. Give corrections an as_of to keep them."
        )
