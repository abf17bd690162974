"""A page of Matplotlib figures and tables, in one file and with no script."""

import base64
import io
import warnings
from collections.abc import Iterable, Sequence
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import jinja2
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from osmc.surveillance.files.saving import replacing

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
"""Okabe and Ito's, which readers with any common colour blindness can tell apart."""


class PageSection(NamedTuple):
    """`table` is its headings and its rows."""

    title: str
    text: str
    figure: Figure | None
    table: tuple[Sequence[str], Sequence[Sequence[str]]] | None = None


def write_page(
    path: Path, title: str, notes: Sequence[str], sections: Iterable[PageSection]
) -> None:
    template = (resources.files(__package__) / "assets" / "figures.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    page = environment.from_string(template).generate(
        title=title, notes=notes, sections=sections, encoded=_encoded
    )
    with replacing(path) as file:
        file.writelines(page)


def panels(across: int, down: int = 1, *, height: float) -> tuple[Figure, list[Axes]]:
    """A figure as wide as the page, and its panels row by row."""
    figure = Figure((9.5, height), layout="constrained")
    made = [figure.add_subplot(down, across, place + 1) for place in range(across * down)]
    for panel in made:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, made


def literal(name: str) -> str:
    """A user's text as a label: "$" would start mathematics, and a first "_" would hide it."""
    text = "".join(c if c.isprintable() else " " for c in name[:60]).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def add_legend(figure: Figure, panel: Axes) -> None:
    entries = panel.get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper center", ncols=3, frameon=False)


def date_axis(panel: Axes) -> None:
    panel.xaxis.set_major_locator(ticks := AutoDateLocator(minticks=3, maxticks=7))  # type: ignore[no-untyped-call]
    panel.xaxis.set_major_formatter(ConciseDateFormatter(ticks))  # type: ignore[no-untyped-call]


def _encoded(figure: Figure) -> str:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(image := io.BytesIO(), format="svg", metadata={"Date": None})
    return base64.b64encode(image.getvalue()).decode()
