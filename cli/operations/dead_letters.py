"""`osmc dead-letters`: list the events that the service refused, and send them again."""

from typing import Annotated

from cyclopts import App, Parameter

from osmc.cli import console
from osmc.cli.flags.kafka import NO_KAFKA_FLAGS, KafkaFlags
from osmc.cli.flags.shapes import AsJson
from osmc.consumer.admin.inspection import as_input, dead_letters
from osmc.consumer.kafka.connection import connect
from osmc.schemas.errors import InputError
from osmc.schemas.operations import DeadLetter

app = App(name="dead-letters")

_SHOWN_BYTES = 200


@app.default
@app.command(name="list")
def list_(*, as_json: AsJson = False, kafka: KafkaFlags = NO_KAFKA_FLAGS) -> None:
    """List each dead letter: where it came from, as PARTITION:OFFSET, why, and how it began.

    Parameters
    ----------
    as_json
        Print whole dead letters as JSON Lines.
    """
    count = 0
    with connect(kafka.settings()) as connection:
        for letter in dead_letters(connection):
            count += 1
            if as_json:
                console.print_json([letter])
            else:
                start = (letter.value or b"")[:_SHOWN_BYTES].decode(errors="backslashreplace")
                why = console.one_line(letter.error)
                console.print_text(f"{_place(letter)}  {letter.reason}  {why}")
                console.print_text(f"    {console.one_line(start)}")
    console.note(f"{console.counted(count, 'dead letter')}.")


@app.command
def resend(
    *places: Annotated[str, Parameter(metavar="PARTITION:OFFSET")],
    everything: Annotated[bool, Parameter(name="--all")] = False,
    kafka: KafkaFlags = NO_KAFKA_FLAGS,
) -> None:
    """Send dead letters to the input topic again, such as those whose date is no longer future.

    Those that are still unreadable are left, with a warning. Fix those and use `osmc publish`.

    Parameters
    ----------
    places
        Which to send, as the list shows them.
    everything
        Send all that can now be read.
    """
    if bool(places) == everything:
        raise InputError("Name the dead letters to send as PARTITION:OFFSET, or else pass --all.")
    settings, wanted = kafka.settings(), set(places)
    with connect(settings) as connection:
        letters = [x for x in dead_letters(connection) if everything or _place(x) in wanted]
        if unknown := wanted - set(map(_place, letters)):
            raise InputError(f'No dead letter came from {min(unknown)}. See "osmc dead-letters".')
        events = []
        # In their first order, since the later of two equal observations wins.
        for letter in sorted(letters, key=lambda x: (x.origin.partition, x.origin.offset)):
            try:
                events.append(as_input(letter, settings.topics.observations))
            except InputError as error:
                console.warn(f"{_place(letter)} is still unreadable, and was not sent: {error}")
        connection.send(events)
    console.note(f"Sent {len(events):,} of {len(letters):,} again.")


def _place(letter: DeadLetter) -> str:
    return f"{letter.origin.partition}:{letter.origin.offset}"
