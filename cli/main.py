"""The `osmc` command: its list of subcommands, and how it ends."""

import os
import signal
import sys
from collections.abc import Sequence
from importlib import metadata
from typing import NoReturn

from cyclopts import App, CycloptsError, Parameter

from osmc.cli import console
from osmc.schemas.errors import InputError

BAD_INPUT = 2
# A shell reports a process that a signal ended as 128 plus the signal's number.
INTERRUPTED = 128 + signal.SIGINT
PIPE_CLOSED = 128 + 13

app = App(
    name="osmc",
    help="Track epidemics live with online SMC².",
    version=lambda: metadata.version("osmc"),
    default_parameter=Parameter(negative=()),
    suppress_keyboard_interrupt=False,
    result_action="return_int_as_exit_code_else_zero",
)

# A command is named by its import path and carries its own summary, so that its module, and the
# heavy libraries behind it, load only when it runs.
app.command("osmc.cli.demo:demo", help="Run the whole service here, on simulated data or a file.")
app.command("osmc.cli.fit:fit", help="Track a file's streams, without Kafka.")
app.command("osmc.cli.read:read", help="Print a file's rows as observation events.")
app.command("osmc.cli.serve:serve", help="Run the service: observations in, results out.")
app.command("osmc.cli.publish:publish", help="Send a file's rows to Kafka as observation events.")
app.command("osmc.cli.streams:app", name="streams", help="List, show, export or reset streams.")
app.command("osmc.cli.dead_letters:app", name="dead-letters", help="List or resend refused events.")
app.command("osmc.cli.recover:recover", help="Mend the service's state after a halt.")
app.command("osmc.cli.check:check", help="Test the settings, broker, topics, storage and Dask.")
app.command("osmc.cli.report:report", help="Make the HTML report from the service's results.")
app.command("osmc.cli.backtest:backtest", help="Forecast past rounds from what was known then.")
app.command("osmc.cli.score:score", help="Score forecasts against what happened.")
app.command("osmc.cli.estimate:estimate", help="Estimate a model's parameters from a history.")
app.command("osmc.cli.profile:profile", help="Profile the likelihood of one parameter.")
app.command("osmc.cli.correct:correct", help="Correct samples from an approximate posterior.")


def run(arguments: Sequence[str] | None = None) -> int:
    """Run one command line and return its exit code."""
    try:
        code: int = app(arguments, print_error=False, exit_on_error=False)
        sys.stdout.flush()
    except (CycloptsError, InputError) as error:
        console.error(str(error))
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes stdout once more as it exits, and would complain of the same pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    return code


def main() -> NoReturn:
    sys.exit(run())
