"""`osmc forecast`: sample paths, peaks, thresholds and scenarios."""

from collections import deque
from collections.abc import Iterator
from typing import Annotated

from cyclopts import Parameter

from osmc.cli import console
from osmc.cli.flags.files import NO_FLAGS, FileFlags
from osmc.cli.flags.model import NO_MODEL_FLAGS, ModelFlags
from osmc.cli.flags.shapes import CountsFile, File, Folder, OptionalDate
from osmc.cli.outputs import settings_notes
from osmc.cli.startup import load_kernels
from osmc.inference.executors import usable_cores
from osmc.schemas.errors import InputError
from osmc.surveillance.evaluation.totals import own_signals
from osmc.surveillance.files.saving import prepare_folder
from osmc.surveillance.files.source import listing
from osmc.surveillance.projection.thresholds import parse_thresholds, read_thresholds

Texts = Annotated[tuple[str, ...], Parameter(show_default=False)]


def forecast(
    file: CountsFile,
    /,
    *,
    ahead: Annotated[int, Parameter(metavar="WEEKS")] = 4,
    samples: Annotated[int, Parameter(metavar="N")] = 100,
    scenario: Annotated[Texts, Parameter(metavar="TEXT")] = (),
    threshold: Annotated[Texts, Parameter(metavar="[SIGNAL=]N")] = (),
    thresholds: File = None,
    peak_since: OptionalDate = None,
    out: Folder = None,
    flags: FileFlags = NO_FLAGS,
    model: ModelFlags = NO_MODEL_FLAGS,
) -> None:
    """Forecast joint weekly paths, their peak, and the chance of reaching a threshold.

    Parameters
    ----------
    ahead
        How many weeks to forecast.
    samples
        How many sample paths to write.
    scenario
        A change in transmission to run too, like "cut 20% from 2024-01-15". Repeatable.
    threshold
        A week's total, or a level of occupancy, whose chance of being reached is wanted.
    thresholds
        A table of streams and their own `threshold`, with a `signal` if there are several.
    peak_since
        Let reported weeks from this date on be the peak. [default: only the last]
    out
        A folder for the tables, and for a page of charts.
    """
    from osmc.surveillance.projection import page, tables
    from osmc.surveillance.projection.scenarios import Scenario
    from osmc.surveillance.projection.streams import Projection, ProjectionRequest, project_streams

    scenarios = [Scenario.parse(text) for text in scenario]
    settings, observations = model.settings(), flags.read(file)
    streams, signals = dict.fromkeys(r.stream for r in observations), own_signals(observations)
    request = ProjectionRequest(
        weeks=ahead,
        samples=samples,
        scenarios=scenarios,
        peak_since=peak_since,
        thresholds=read_thresholds(thresholds, streams, signals, console.warn)
        if thresholds
        else {},
        common_thresholds=parse_thresholds(threshold, signals),
    )
    if out:
        prepare_folder(out, page.FILES, [file, thresholds, flags.populations])
    load_kernels()
    notes = settings_notes(observations, settings)
    rows: list[list[str]] = []

    def projections() -> Iterator[Projection]:
        with console.progress(f"Forecasting {file.name}") as update:
            for each in project_streams(observations, request, settings, update, usable_cores()):
                key = each.stream, each.signal, each.status
                rows.extend([*key, *row] for row in tables.summary_rows(each))
                yield each
        if not rows:
            raise InputError("Nothing can be forecast: there is no count, or no observe().")

    if out:
        page.write_projections(out, projections(), f"Forecast for {file.stem}", notes)
    else:
        deque(projections(), maxlen=0)
    console.print_table(("stream", "signal", "status", *tables.SUMMARY), rows)
    if absent := sorted(streams.keys() - {row[0] for row in rows}):
        console.warn(f"There is no count to forecast from for {listing(absent)}.")
    if out:
        console.note(f"The tables are in {out}, and the page is {(out / page.PAGE).resolve()}")
