"""`osmc submit`: one round's file for a forecast hub."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from osmc.cli import console
from osmc.cli.flags.files import NO_FLAGS, FileFlags
from osmc.cli.flags.model import NO_MODEL_FLAGS, ModelFlags
from osmc.cli.flags.shapes import CountsFile, Date, OptionalDate, RequiredFile
from osmc.cli.outputs import settings_notes
from osmc.cli.startup import load_kernels
from osmc.inference.executors import usable_cores
from osmc.schemas.errors import InputError
from osmc.surveillance.evaluation.hubverse import round_file
from osmc.surveillance.files.saving import prepare_folder, write_table
from osmc.surveillance.submission.hub_tasks import read_round


def submit(
    file: CountsFile,
    /,
    *,
    tasks: RequiredFile,
    reference_date: Date,
    model_id: Annotated[str, Parameter(metavar="TEAM-MODEL")],
    out: Annotated[Path, Parameter(metavar="DIR")],
    target: Annotated[tuple[str, ...], Parameter(metavar="SIGNAL=NAME", show_default=False)] = (),
    week_zero: OptionalDate = None,
    flags: FileFlags = NO_FLAGS,
    model: ModelFlags = NO_MODEL_FLAGS,
) -> None:
    """Write one round's file for a forecast hub, with each target that the signals allow.

    Parameters
    ----------
    tasks
        The hub's own hub-config/tasks.json.
    reference_date
        The round's id, such as FluSight's reference_date or RespiCast's origin_date.
    model_id
        Your team's and model's names at the hub.
    out
        The folder in which to write DATE-TEAM-MODEL.csv.
    target
        The target that a signal measures, where it fits several. Repeatable.
    week_zero
        The last day of horizon 0, for a hub whose convention osmc does not know.
    """
    from osmc.surveillance.submission.forecasting import make_submission
    from osmc.surveillance.submission.plan import plan_submission

    chosen = {
        signal.strip(): name.strip() for signal, _, name in (t.partition("=") for t in target)
    }
    if len(chosen) < len(target) or not all(chosen.values()):
        raise InputError(
            'Give --target once for each signal, as SIGNAL=NAME, like "cases=ILI incidence".'
        )
    name, hub = round_file(reference_date, model_id), read_round(tasks, reference_date)
    settings, observations = model.settings(), flags.read(file)
    plan = plan_submission(hub, reference_date, observations, console.warn, chosen, week_zero)
    prepare_folder(out, [name], [file, flags.populations])
    for note in plan.notes:
        console.note(note)
    load_kernels()
    settings_notes(observations, settings)
    with console.progress(f"Forecasting the round {reference_date}") as update:
        columns, rows = make_submission(
            plan, observations, settings, console.warn, update, usable_cores()
        )
    cells = (["NA" if row[c] is None else row[c] for c in columns] for row in rows)
    write_table(out / name, columns, cells)
    places = console.counted(len({row.get("location") for row in rows}), "location")
    console.note(f"Wrote {out / name}: {len(rows):,} rows for {places}, checked against {tasks}.")
