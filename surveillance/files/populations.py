"""Populations, from a flag, a column or a table of their own."""

from collections.abc import Collection

from osmc.schemas import limits
from osmc.surveillance.files.formats.cells import Readable
from osmc.surveillance.files.formats.opening import open_grid
from osmc.surveillance.files.layout import vocabulary
from osmc.surveillance.files.layout.header import Table, find_table
from osmc.surveillance.files.layout.stream_names import stream_names
from osmc.surveillance.files.options import FileOptions, Warn
from osmc.surveillance.files.source import Source, listing, quote
from osmc.surveillance.files.values.numbers import is_missing, readings


def read_population(text: str, line: int, source: Source) -> int | None:
    if is_missing(text):
        return None
    # People come whole, so 1.234 and 1,234 are both thousands, and so is 64.000.
    number = max(readings(text).values(), default=0.0)
    # An estimate may have decimals, but a small number that has them is in thousands or millions.
    if 1000 <= number <= limits.POPULATION:
        return round(number)
    if not (number.is_integer() and 1 <= number <= limits.POPULATION):
        shown = "The population" if source.is_personal else f"The population {quote(text)}"
        raise source.error(
            f"{shown} is not a whole number from 1 to "
            f"{limits.POPULATION:,}. Write it out in full, or leave it empty.",
            line,
        )
    return int(number)


def read_populations(
    path: Readable,
    streams: Collection[str],
    options: FileOptions,
    warn: Warn,
    called: dict[str, str] | None = None,
) -> dict[str, int]:
    """The populations of these streams, looked up in whichever column names most of them.

    `called` gains the names that the table has for the streams' codes.
    """
    table = find_table(open_grid(path, warn, options.encoding))
    if called is not None:
        called |= stream_names(table, streams, lists_places=True)
    source, sizes = table.source, _population_column(table)
    names = {i: {row.cells[i] for row in table.rows} for i in range(len(table.names)) if i != sizes}
    named = table.columns_named(vocabulary.STREAM)
    key = max(names, key=lambda i: (len(names[i].intersection(streams)), i in named))

    populations: dict[str, int] = {}
    lines: dict[str, int] = {}
    for row in table.rows:
        if (stream := row.cells[key]) not in streams:
            continue
        table.check_width(row)
        if (population := read_population(row.cells[sizes], row.line, source)) is None:
            continue
        if populations.setdefault(stream, population) != population:
            raise source.error(
                f"{quote(stream)} has the population {population:,}, but {source.unit} "
                f"{lines[stream]} gives it {populations[stream]:,}. Keep one row for each stream.",
                row.line,
            )
        lines[stream] = row.line

    if absent := sorted(set(streams) - populations.keys()):
        message = f"There is no population for {listing(absent)}.{_near_miss(absent, names[key])}"
        if not populations:
            raise source.error(f"{message} A column of --populations must name the streams.")
        if options.population is None:
            source.warn(f"{message} Add the missing rows, or pass --population as well.")
    return populations


def _population_column(table: Table) -> int:
    everything = range(len(table.names))
    places = table.columns_named(vocabulary.STREAM) or [0]
    found = (
        table.columns_named(vocabulary.POPULATION)
        or [i for i in everything if vocabulary.fold(table.names[i]).startswith("pop")]
        or [i for i in everything if i not in places and table.holds_counts(i)]
    )
    if len(found) != 1:
        raise table.source.error(
            f"--populations needs one column named population, among {listing(table.names)}."
        )
    return found[0]


def _near_miss(absent: list[str], names: set[str]) -> str:
    loose = {name.casefold().lstrip("0"): name for name in sorted(names)}
    for stream in absent:
        if (name := loose.get(stream.casefold().lstrip("0"))) and name != stream:
            return f" Names are compared as text, so {quote(name)} is not {quote(stream)}."
    return ""
