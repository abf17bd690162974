"""`osmc recover`: fix the state after a halt."""

from osmc.cli import console
from osmc.cli.flags.kafka import NO_KAFKA_FLAGS, KafkaFlags
from osmc.consumer.admin import recovery
from osmc.consumer.kafka.connection import connect


def recover(*, apply: bool = False, kafka: KafkaFlags = NO_KAFKA_FLAGS) -> None:
    """Fix the state after lost input or state, added partitions or a recreated topic.

    Every instance of the service must be stopped first.

    Parameters
    ----------
    apply
        Make the fixes. Without this, they are only listed.
    """
    fixes = 0
    with connect(kafka.settings()) as connection:
        for fix in recovery.recover(connection, apply=apply):
            console.print_text(fix)
            fixes += 1
    if not fixes:
        console.note("Nothing needs fixing.")
    elif apply:
        console.note("Done. The service can start again.")
    else:
        console.note('Nothing was fixed. To do the above, run "osmc recover --apply".')
