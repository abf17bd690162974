"""The terminal: warnings, errors and progress on standard error, and results on standard output."""

import io
import re
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO

import msgspec
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

# Messages quote users' text, so nothing in a string is taken for markup or an emoji code.
stderr = Console(stderr=True, markup=False, emoji=False, highlight=False)

# Control characters but the line feed, marks that reorder text, and bytes that were not UTF-8.
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def plain(text: str, style: str = "") -> Text:
    """Text that a terminal shows and does not obey: control characters are spelt out."""
    return Text(_UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text), style)


def one_line(text: str) -> str:
    return plain(text).plain.replace("\n", "\\n")


def note(message: str) -> None:
    """Say what is going on."""
    stderr.print(plain(message), soft_wrap=True)


def warn(message: str) -> None:
    stderr.print(Text.assemble(("warning: ", "bold yellow"), plain(message)), soft_wrap=True)


def error(message: str) -> None:
    stderr.print(Text.assemble(("error: ", "bold red"), plain(message)), soft_wrap=True)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def print_text(text: str) -> None:
    """Print for a person, spelling out control characters and what the locale cannot encode."""
    encoding = sys.stdout.encoding
    print(plain(text).plain.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def print_json(records: Iterable[object]) -> None:
    """Print JSON Lines, which are in UTF-8 whatever the locale."""
    sys.stdout.buffer.writelines(msgspec.json.encode(record) + b"\n" for record in records)
    sys.stdout.buffer.flush()


def utf8_stdout() -> TextIO:
    """Standard output for a CSV table, which is in UTF-8 whatever the locale."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    return sys.stdout


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], right: Collection[str] = ()
) -> None:
    """Print a line for each row, with no cell cut short. `right` names the columns of numbers."""
    lines = [list(map(one_line, row)) for row in (headings, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)]
        cells = zip(headings, line, gaps, strict=True)
        text = "  ".join(gap + cell if name in right else cell + gap for name, cell, gap in cells)
        print_text(text.rstrip())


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
