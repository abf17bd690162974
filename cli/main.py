"""The `osmc` command: its list of subcommands, and how it ends."""

import errno
import os
import signal
import sys
from collections.abc import Sequence
from importlib import metadata
from typing import NoReturn

from cyclopts import App, CycloptsError, Parameter

from osmc.cli import console
from osmc.schemas.errors import InputError

FAILED, BAD_INPUT = 1, 2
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

# Each is the function of its name in the module of its name. With the summaries here, a module
# and the heavy libraries behind it load only when its command runs.
_COMMANDS = {
    "demo": "Run the whole service here, on simulated data or a file.",
    "fit": "Track a file's streams, without Kafka.",
    "read": "Print a file's rows as observation events.",
    "serve": "Run the service: observations in, results out.",
    "publish": "Send a file's rows to Kafka as observation events.",
    "recover": "Mend the service's state after a halt.",
    "check": "Test the settings, broker, topics, storage and Dask.",
    "report": "Make the HTML report from the service's results.",
    "backtest": "Forecast past rounds from what was known then.",
    "score": "Score forecasts against what happened.",
    "estimate": "Estimate a model's parameters from a history.",
    "profile": "Profile the likelihood of one parameter.",
    "correct": "Correct samples from an approximate posterior.",
}
for _name, _summary in _COMMANDS.items():
    app.command(f"osmc.cli.{_name}:{_name}", help=_summary)
app.command("osmc.cli.streams:app", name="streams", help="List, show, export or reset streams.")
app.command("osmc.cli.dead_letters:app", name="dead-letters", help="List or resend refused events.")


def run(arguments: Sequence[str] | None = None) -> int:
    """Run one command line and return its exit code."""
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        if arguments and arguments[0] in _COMMANDS:
            # Otherwise the summary would hide the docstring from the command's own --help.
            app[arguments[0]].help = None
        code: int = app(arguments, print_error=False, exit_on_error=False)
        sys.stdout.flush()
    except (CycloptsError, InputError) as error:
        console.error(str(error))
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        _abandon_stdout()
        return PIPE_CLOSED
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        console.error(f"{error.strerror}. Make room for the output, and in TMPDIR.")
        _abandon_stdout()
        return FAILED
    return code


def _abandon_stdout() -> None:
    """Python flushes it once more as it exits, and would complain of the same fault."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main() -> NoReturn:
    sys.exit(run())
