"""Projections as a folder of tables, and a page that draws each scenario beside the forecast."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from itertools import chain, cycle
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from osmc.surveillance.files.saving import replacing, table_writer
from osmc.surveillance.projection.streams import Projection
from osmc.surveillance.projection.tables import SUMMARY, TABLES, label, summary_rows
from osmc.surveillance.report import figure_page
from osmc.surveillance.report.figure_page import COLOURS, PageSection
from osmc.surveillance.results.summaries import quantiles

PAGE = "forecast.html"
FILES = (*(f"{name}.csv" for name in TABLES), PAGE)
MOST_CHARTS = 60
_FAN = (0.025, 0.25, 0.5, 0.75, 0.975)


def write_projections(
    folder: Path, projections: Iterable[Projection], title: str, notes: Sequence[str]
) -> None:
    """Every table is written, even an empty one, so that none is left from an earlier run."""
    drawn: list[Projection] = []
    total = 0
    with ExitStack() as stack:
        writers = [
            (table_writer(stack.enter_context(replacing(folder / f"{name}.csv")), t.columns), t)
            for name, t in TABLES.items()
        ]
        for total, projection in enumerate(projections, 1):
            for write, table in writers:
                write(table.rows(projection))
            if total <= MOST_CHARTS:
                drawn.append(projection)
    notes = ["Dark bands are 50% intervals, and the light band is the forecast's 95%.", *notes]
    if any(len(each.runs) > 1 for each in drawn):
        notes.append(
            "A scenario is not a forecast. It shows what the model expects if transmission changed "
            "as stated, on top of all that the forecast already allows for."
        )
    if total > MOST_CHARTS:
        notes.append(f"These are the first {MOST_CHARTS} of {total:,} series. The tables have all.")
    figure_page.write_page(folder / PAGE, title, notes, map(_section, drawn))


def _section(projection: Projection) -> PageSection:
    text = f"From the data up to {projection.date}."
    if projection.status != "ok":
        text += f" The stream's status is {projection.status}, so treat these paths with caution."
    title = f"{projection.stream}: {projection.signal}"
    return PageSection(
        title, text, plot_projection(projection), (SUMMARY, summary_rows(projection))
    )


def plot_projection(projection: Projection) -> Figure:
    """Recent weeks and each run's fan; and with a threshold, the chance of having reached it."""
    threshold = projection.threshold
    figure, panels = figure_page.panels(1 if threshold is None else 2, height=3.9)
    panel, history = panels[0], projection.history
    dates: Any = history.ends
    low, _, median, _, high = quantiles(history.draws, _FAN).T
    errors = median - low, high - median
    panel.errorbar(dates, median, errors, fmt="o", color="black", ms=3, lw=1, label="past weeks")
    top = max(median.max(initial=0), threshold or 0)
    colours = chain(COLOURS[:1], cycle(COLOURS[1:]))
    for (scenario, run), colour in zip(projection.runs.items(), colours, strict=False):
        dates = run.ends
        low, lower, median, upper, high = quantiles(run.draws, _FAN).T
        line: dict[str, Any] = {"color": colour, "ls": "--" if scenario else "-", "marker": "."}
        if not scenario:
            panel.fill_between(dates, low, high, color=colour, alpha=0.1, lw=0)
        panel.fill_between(dates, lower, upper, color=colour, alpha=0.25, lw=0)
        panel.plot(dates, median, label=label(scenario), **line)
        top = max(top, upper.max())
        if threshold is not None:
            panels[1].plot(dates, run.exceedance(threshold)[1], **line)
    # The far end of a 95% interval would flatten all else.
    panel.set_ylim(0, min(panel.get_ylim()[1], 1.6 * top or 1))
    panel.set_ylabel(figure_page.literal(projection.signal))
    if threshold is not None:
        panel.axhline(threshold, color="grey", linestyle=":", label="threshold")
        panels[1].set(ylabel="chance of reaching the threshold by then", ylim=(-0.02, 1.02))
        panels[1].yaxis.set_major_formatter(PercentFormatter(1))
    for each in panels:
        figure_page.date_axis(each)
    figure_page.add_legend(figure, panel)
    return figure
