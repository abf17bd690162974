"""Standard error: warnings, errors and progress. Results go to standard output instead."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.text import Text

# Messages quote users' text, so nothing in a string is taken for markup or an emoji code.
stderr = Console(stderr=True, markup=False, emoji=False, highlight=False)

# Control characters but the line feed, marks that reorder text, and bytes that were not UTF-8.
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def plain(text: str, style: str = "") -> Text:
    """Text that a terminal shows and does not obey: control characters are spelt out."""
    return Text(_UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text), style)


def note(message: str) -> None:
    """Say what is going on."""
    stderr.print(plain(message), soft_wrap=True)


def warn(message: str) -> None:
    stderr.print(Text.assemble(("warning: ", "bold yellow"), plain(message)), soft_wrap=True)


def error(message: str) -> None:
    stderr.print(Text.assemble(("error: ", "bold red"), plain(message)), soft_wrap=True)


@contextmanager
def progress(description: str) -> Iterator[Callable[[int, int], None]]:
    """Show a bar while the block runs, if stderr is a terminal. Yields `update(done, total)`."""
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn
    from rich.progress import RenderableColumn as Label

    columns = Label(plain(description)), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    # Rich would otherwise send what is printed to stdout through this console, to stderr.
    with Progress(
        *columns,
        console=stderr,
        transient=True,
        redirect_stdout=False,
        disable=not stderr.is_terminal,
    ) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
