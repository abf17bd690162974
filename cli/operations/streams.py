"""`osmc streams`: look at the service's streams, delete reports, and retry or reset."""

from typing import Annotated, Any

from cyclopts import App, Parameter

from osmc.cli import console
from osmc.cli.flags.kafka import NO_KAFKA_FLAGS, BootstrapServers, CheckpointsUrl, KafkaFlags
from osmc.cli.flags.model import NO_MODEL_FLAGS, ModelFlags
from osmc.cli.operations.selection import (
    ALL_REPORTS,
    Pattern,
    ReportFlags,
    check_choice,
    chosen_reports,
    chosen_streams,
)
from osmc.consumer.admin.inspection import Stream, find_stream, list_streams, send_commands
from osmc.consumer.kafka.connection import Connection, connect
from osmc.consumer.partition.intake import Action, Command
from osmc.schemas.errors import InputError
from osmc.schemas.observation import Deletion
from osmc.schemas.results import Summary
from osmc.surveillance.files.saving import guarded, table_writer
from osmc.surveillance.files.source import listing

app = App(name="streams")

JsonLines = Annotated[bool, Parameter(name="--json", help="Print JSON Lines.")]
_IN_TURN = "The service acts on it after the observations that were sent before."


@app.default
@app.command(name="list")
def list_(*, as_json: JsonLines = False, kafka: KafkaFlags = NO_KAFKA_FLAGS) -> None:
    """List every stream with its condition and newest result."""
    with connect(kafka.settings()) as connection:
        # A stream whose observations were dropped is kept only for its revision.
        streams = [stream for stream in list_streams(connection) if stream.state.observations]
    if as_json:
        console.print_json(map(_facts, streams))
    elif not streams:
        console.note('There are no streams yet. Send some observations with "osmc publish".')
    else:
        columns = ("stream", "condition", "reports", "date", "status", "rt", "revision")
        rows = ([_text(facts[column]) for column in columns] for facts in map(_facts, streams))
        console.print_table(columns, rows, right=("reports", "revision"))


@app.command
def show(stream: str, /, *, as_json: JsonLines = False, kafka: KafkaFlags = NO_KAFKA_FLAGS) -> None:
    """Show one stream: its observations, newest result, checkpoint and any failure."""
    with connect(kafka.settings()) as connection:
        found, journal = find_stream(connection, stream)
    dates = [observation.date for observation in journal]
    facts = _facts(found) | {
        "signals": sorted({observation.signal for observation in journal}),
        "first_report": min(dates, default=None),
        "last_report": max(dates, default=None),
    }
    if as_json:
        console.print_json([facts])
    else:
        for name, fact in facts.items():
            console.print_text(f"{name:13} {_text(fact)}")


@app.command
def export(
    stream: str,
    /,
    *,
    bootstrap_servers: BootstrapServers = None,
    checkpoints: CheckpointsUrl = None,
    model: ModelFlags = NO_MODEL_FLAGS,
) -> None:
    """Print a stream's θ-particles as CSV: weight, parameters and each state's mean.

    Give it the service's settings. Whatever the checkpoint lacks is recomputed from the journal.
    """
    from osmc.consumer.checkpoints.blobs import open_blobs
    from osmc.consumer.checkpoints.store import Checkpoints
    from osmc.consumer.monitoring.metrics import Metrics
    from osmc.surveillance.tracking.snapshots import StreamSnapshots
    from osmc.surveillance.tracking.tracker import Tracker, TrackerState

    settings = model.settings(bootstrap_servers, checkpoints)
    tracker = Tracker(settings)
    with connect(settings) as connection:
        found, journal = find_stream(connection, stream)
    state = found.state
    if state.fingerprint is None or not journal:
        raise InputError(f'"{stream}" has no results to export. See "osmc streams show".')
    if state.fingerprint != tracker.fingerprint:
        raise InputError(
            f'"{stream}" was fitted with another model, seed or settings than these. '
            "Pass the service's --config, --model and --seed."
        )
    blobs = open_blobs(settings.checkpoints)
    store = Checkpoints(blobs, settings.topics.state, Metrics().count_store_call)
    snapshot = store.load(stream, state.checkpoint) if state.checkpoint else None
    snapshots = StreamSnapshots((snapshot,)) if snapshot else None
    with console.progress("Replaying") as on_step:
        draws = tracker.catch_up(journal, TrackerState(snapshots=snapshots), on_step).theta_draws()
    write = table_writer(console.utf8_stdout(), [guarded(name) for name in draws])
    write(zip(*(column.tolist() for column in draws.values()), strict=True))


@app.command
def reports(
    stream: str | None = None,
    /,
    *,
    pattern: Pattern = None,
    which: ReportFlags = ALL_REPORTS,
    kafka: KafkaFlags = NO_KAFKA_FLAGS,
) -> None:
    """Print a stream's reports as JSON Lines, which `osmc fit` and `osmc publish` can read."""
    check_choice(stream, pattern)
    with connect(kafka.settings()) as connection:
        console.print_json(chosen_reports(connection, stream, pattern, which))


@app.command
def delete(
    stream: str | None = None,
    /,
    *,
    pattern: Pattern = None,
    which: ReportFlags = ALL_REPORTS,
    apply: bool = False,
    kafka: KafkaFlags = NO_KAFKA_FLAGS,
) -> None:
    """Delete some of a stream's reports, and retract the results of dates that are left with none.

    It prints those reports as JSON Lines, so publishing its output undoes it.

    Parameters
    ----------
    apply
        Delete them. Without this, they are only printed.
    """
    check_choice(stream, pattern)
    if which == ALL_REPORTS:
        raise InputError(
            "Choose the reports with --signal, --date, --from, --to or --as-of. To delete them "
            'all, run "osmc streams reset" with --drop-reports.'
        )
    with connect(kafka.settings()) as connection:
        chosen = list(chosen_reports(connection, stream, pattern, which))
        console.print_json(chosen)
        streams = console.counted(len({report.stream for report in chosen}), "stream")
        what = f"{console.counted(len(chosen), 'report')} of {streams}"
        if not apply:
            console.note(f"Nothing was deleted. To delete the {what} above, add --apply.")
            return
        # Each is named in full, so that no report goes that was not shown.
        connection.publish(
            [
                Deletion(
                    stream=r.stream, date=r.date, signal=r.signal, as_of=r.known_on, delete=True
                )
                for r in chosen
            ]
        )
    console.note(f"Sent the deletion of {what}. {_IN_TURN}")


@app.command
def retry(
    stream: str | None = None, /, *, pattern: Pattern = None, kafka: KafkaFlags = NO_KAFKA_FLAGS
) -> None:
    """Take a stream out of quarantine and update it again."""
    check_choice(stream, pattern)
    with connect(kafka.settings()) as connection:
        found = chosen_streams(connection, stream, pattern)
        if failed := [each for each in found if pattern is None or each.state.failure]:
            _order(connection, failed, "retry")
        else:
            console.note("None of those streams has failed, so there is nothing to retry.")


@app.command
def reset(
    stream: str | None = None,
    /,
    *,
    pattern: Pattern = None,
    drop_reports: bool = False,
    apply: bool = False,
    kafka: KafkaFlags = NO_KAFKA_FLAGS,
) -> None:
    """Throw away a stream's particles, refit it from its observations and publish every date again.

    Parameters
    ----------
    drop_reports
        Delete its observations for good, and retract its results. The next one starts it afresh.
    apply
        Needed to drop the reports of a pattern's streams. Without this, they are only listed.
    """
    check_choice(stream, pattern)
    with connect(kafka.settings()) as connection:
        found = chosen_streams(connection, stream, pattern)
        if drop_reports and pattern is not None and not apply:
            rows = ([each.name, str(each.state.observations)] for each in found)
            console.print_table(("stream", "reports"), rows, right=("reports",))
            console.note("Nothing was deleted. To drop the streams above, add --apply.")
        else:
            _order(connection, found, "drop" if drop_reports else "reset")


def _order(connection: Connection, streams: list[Stream], action: Action) -> None:
    send_commands(connection, [Command(stream.name, action) for stream in streams])
    names = listing([stream.name for stream in streams])
    console.note(f"Sent, for {console.counted(len(streams), 'stream')}: {names}. {_IN_TURN}")


def _facts(stream: Stream) -> dict[str, Any]:
    state, latest = stream.state, stream.state.latest
    return {
        "stream": stream.name,
        "partition": stream.partition,
        "condition": stream.condition,
        "reports": state.observations,
        "date": latest and latest.date,
        "status": latest and latest.status,
        "rt": latest and latest.rt,
        "p_growing": latest and latest.p_growing,
        "ess": latest and latest.ess,
        "alerts": sorted({episode.rule for episode in state.active_alerts}),
        "revision": state.revision,
        "checkpoint": state.checkpoint and state.checkpoint.name,
        "error": state.failure and state.failure.error,
    }


def _text(fact: object) -> str:
    if isinstance(fact, Summary):
        return f"{fact.q50:.2f} ({fact.q025:.2f} to {fact.q975:.2f})"
    if isinstance(fact, list):
        return ", ".join(fact) or "-"
    if isinstance(fact, float):
        return f"{fact:.3g}"
    return "-" if fact is None else str(fact)
