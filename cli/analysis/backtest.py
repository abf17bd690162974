"""`osmc backtest`: forecast past rounds from what was known then."""

from contextlib import nullcontext
from pathlib import Path

from osmc.cli import console
from osmc.cli.flags.files import NO_FLAGS, FileFlags
from osmc.cli.flags.model import NO_MODEL_FLAGS, ModelFlags
from osmc.cli.flags.shapes import File, Horizons, Name
from osmc.cli.outputs import settings_notes
from osmc.cli.startup import load_kernels
from osmc.inference.executors import usable_cores
from osmc.schemas.errors import InputError
from osmc.surveillance.evaluation import hubverse
from osmc.surveillance.evaluation.rounds import read_rounds, weekly_rounds
from osmc.surveillance.evaluation.totals import choose_signal
from osmc.surveillance.files.saving import replacing, table_writer
from osmc.surveillance.files.selection import usable_on

_FIRST_HORIZON, _LAST_HORIZON = -4, 52


def backtest(
    file: Path,
    /,
    *,
    rounds: File = None,
    target: Name = None,
    out: File = None,
    signal: Name = None,
    horizon: Horizons = (),
    flags: FileFlags = NO_FLAGS,
    model: ModelFlags = NO_MODEL_FLAGS,
) -> None:
    """Forecast weekly counts in each past round, from only the observations that were known then.

    Parameters
    ----------
    file
        Counts, best with an `as_of` for each, in CSV, TSV, Excel, Parquet or JSON Lines.
    rounds
        A table of `reference_date` and `as_of`. [default: a round as each week is reported]
    target
        The target's name in the output. [default: wk SIGNAL]
    out
        Where to write the quantiles, as CSV in hubverse format. [default: standard output]
    signal
        The signal to forecast, if there are several.
    horizon
        Weeks after the one that ends on the reference date. Repeatable. [default: 0 to 3]
    """
    from osmc.surveillance.evaluation.backtest import HORIZONS, Plan, backtest

    if beyond := [weeks for weeks in horizon if not _FIRST_HORIZON <= weeks <= _LAST_HORIZON]:
        raise InputError(
            f"--horizon is {beyond[0]}, and must be from {_FIRST_HORIZON} to {_LAST_HORIZON}."
        )
    inputs = [path for path in (file, rounds, flags.populations) if path and path.exists()]
    if out and out.exists() and any(map(out.samefile, inputs)):
        raise InputError(f"--out {out} is one of the inputs. Choose another name.")
    settings, observations = model.settings(), flags.read(file)
    signal = choose_signal(observations, signal, target)
    streams = {observation.stream for observation in observations if observation.signal == signal}
    listed = read_rounds(rounds, console.warn) if rounds else weekly_rounds(observations)
    plan = Plan(listed, signal, sorted(set(horizon)) or HORIZONS)
    load_kernels()
    settings_notes(observations, settings)
    if not any(observation.as_of for observation in observations):
        console.note(
            "No observation has an as_of, so each counts as known, and final, on its date."
        )

    made, wanted = 0, len(streams) * len(listed) * len(plan.horizons)
    name = target or hubverse.target_name(signal)
    label = f"{console.counted(len(listed), 'round')} of {console.counted(len(streams), 'stream')}"
    with (
        replacing(out) if out else nullcontext(console.utf8_stdout()) as output,
        console.progress(f"Forecasting {label}") as update,
    ):
        write = table_writer(output, hubverse.COLUMNS)
        kept = (observation for observation in observations if observation.stream in streams)
        for task, quantiles in backtest(kept, plan, settings, update, usable_cores()):
            write(hubverse.rows(name, task, quantiles))
            made += 1
        if not made:
            raise InputError(
                f"No round could be forecast. The last has the as_of {listed[-1].as_of}, and the "
                f"first count was known on {min(map(usable_on, observations))}. Check --rounds."
            )
    if made < wanted:
        console.warn(
            f"{wanted - made:,} of {wanted:,} tasks have no forecast: their stream had no count "
            "yet, or their week was already past and unreported."
        )
    console.note(f"Made {console.counted(made, 'forecast')} in {label}.")
