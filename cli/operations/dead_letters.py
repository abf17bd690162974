"""`osmc dead-letters`: list the events that the service refused, and send them again."""

from collections import defaultdict
from functools import cache, partial
from typing import Annotated

from cyclopts import App, Parameter

from osmc.cli import console
from osmc.cli.flags.kafka import NO_KAFKA_FLAGS, KafkaFlags
from osmc.cli.flags.shapes import AsJson
from osmc.consumer.admin.dead_letters import Refused, Resender, dead_letters, resent_ids
from osmc.consumer.kafka.connection import connect
from osmc.schemas.errors import InputError
from osmc.schemas.operations import DeadLetter
from osmc.schemas.settings import Settings
from osmc.surveillance.files.source import listing

app = App(name="dead-letters")

_SHOWN_BYTES = 200


@app.default
@app.command(name="list")
def list_(*, as_json: AsJson = False, kafka: KafkaFlags = NO_KAFKA_FLAGS) -> None:
    """List each dead letter: where it came from, as PARTITION:OFFSET, why, and how it began.

    The place of a source's record starts with its topic. Those that were sent again say so.

    Parameters
    ----------
    as_json
        Print whole dead letters as JSON Lines.
    """
    count, settings = 0, kafka.settings()
    with connect(settings) as connection:
        resent = cache(partial(resent_ids, connection))  # Only on need, since the input is long.
        for refused in dead_letters(connection):
            count, letter = count + 1, refused.letter
            if as_json:
                console.print_json([letter])
            else:
                start = (letter.value or b"")[:_SHOWN_BYTES].decode(errors="backslashreplace")
                why = console.one_line(letter.error) + "  (resent)" * (refused.id in resent())
                console.print_text(f"{_place(letter, settings)}  {letter.reason}  {why}")
                console.print_text(f"    {console.one_line(start)}")
    console.note(f"{console.counted(count, 'dead letter')}.")


@app.command
def resend(
    *places: Annotated[str, Parameter(metavar="PARTITION:OFFSET")],
    everything: Annotated[bool, Parameter(name="--all")] = False,
    kafka: KafkaFlags = NO_KAFKA_FLAGS,
) -> None:
    """Send dead letters to the input topic again, such as those whose date is no longer future.

    Those that would still be refused are left, with a warning. Fix those and use `osmc publish`.

    Parameters
    ----------
    places
        Which to send, as the list shows them.
    everything
        Send all that have not been sent again before.
    """
    if bool(places) == everything:
        raise InputError("Name the dead letters to send as PARTITION:OFFSET, or else pass --all.")
    settings, wanted = kafka.settings(), set(places)
    with connect(settings) as connection:
        found: dict[str, list[Refused]] = defaultdict(list)
        for refused in dead_letters(connection):
            if (place := _place(refused.letter, settings)) in wanted or everything:
                found[place].append(refused)
        if unknown := wanted - found.keys():
            raise InputError(f'No dead letter came from {min(unknown)}. See "osmc dead-letters".')
        resent, chosen = resent_ids(connection) if found else set(), []
        for letters in found.values():
            waiting = [each for each in letters if each.id not in resent]
            # A place that is named is sent even if it was before.
            chosen += waiting if waiting or everything else letters
        # In their first order, since the later of two equal observations wins.
        chosen.sort(key=lambda each: (each.letter.origin.partition, each.letter.origin.offset))
        resender, events, left = Resender(settings), [], defaultdict(list)
        for refused in chosen:
            try:
                events.append(resender.as_input(refused))
            except InputError as error:
                left[str(error)].append(_place(refused.letter, settings))
        for why, where in left.items():
            console.warn(f"Did not send {listing(where, 3)}: {why}")
        connection.send(events)
    before = sum(map(len, found.values())) - len(chosen) if everything else 0
    others = f" Left out {before:,} that had been sent again before." if before else ""
    console.note(f"Sent {len(events):,} of {len(chosen):,} again.{others}")


def _place(letter: DeadLetter, settings: Settings) -> str:
    origin = letter.origin
    topic = "" if origin.topic == settings.topics.observations else f"{origin.topic}:"
    return f"{topic}{origin.partition}:{origin.offset}"
