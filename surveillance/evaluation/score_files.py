"""A comparison as tables, and as a page with plots of coverage and calibration."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from msgspec.structs import astuple

from osmc.surveillance.evaluation.comparison import Comparison, Coverage, TaskScore
from osmc.surveillance.evaluation.score_table import score_table
from osmc.surveillance.evaluation.scoring import Average
from osmc.surveillance.files.saving import write_table
from osmc.surveillance.report import figure_page
from osmc.surveillance.report.figure_page import COLOURS, PageSection

PAGE = "scores.html"
FILES = ("scores.csv", "averages.csv", "coverage.csv", PAGE)


def write_scores(folder: Path, found: Comparison) -> None:
    tasks, averages, coverage, page = (folder / name for name in FILES)
    write_table(tasks, TaskScore._fields, found.tasks)
    write_table(averages, Average.__struct_fields__, map(astuple, found.averages))
    write_table(coverage, Coverage._fields, found.coverage)
    notes = [f"Scores are on the {found.scale} scale, and relative to {found.baseline}."]
    if len(found.overall) > len(COLOURS):
        notes.append(f"The line plots show the {len(COLOURS)} most skilful models.")
    title = f"Scores of {found.target or 'forecasts'}"
    figure_page.write_page(page, title, [*notes, *found.notes], _sections(found))


def _sections(found: Comparison) -> Iterator[PageSection]:
    yield PageSection(
        "Scores",
        "Lower is better. WIS is the sum of the penalties for forecasting too high (over), too "
        "low (under) and with wide intervals (dispersion). Models that forecast different tasks "
        "should be compared by their relative scores.",
        plot_parts(found),
        score_table(found.overall),
    )
    yield PageSection(
        "Coverage and calibration",
        "Calibrated forecasts follow the diagonal. On the left, a line under it means that the "
        "intervals are too narrow. On the right, a line above it means that the forecasts are too "
        "high. A count that equals a quantile is covered, which lifts the lines for small counts.",
        plot_calibration(found),
    )
    yield PageSection(
        "By horizon and round",
        "Each model's mean over the tasks that it forecast.",
        plot_courses(found),
        score_table([each for each in found.averages if each.horizon is not None]),
    )
    by_stream = [each for each in found.averages if each.stream is not None]
    yield PageSection("By stream", "", None, score_table(by_stream))


def plot_parts(found: Comparison) -> Figure:
    """Each model's mean WIS, in its three parts."""
    models = found.overall
    figure, (panel,) = figure_page.panels(1, height=1.3 + 0.3 * len(models))
    left = np.zeros(len(models))
    for part, colour in zip(
        ("dispersion", "overprediction", "underprediction"), COLOURS[:3], strict=True
    ):
        widths = [getattr(each, part) for each in models]
        panel.barh(range(len(models)), widths, left=left, color=colour, label=part)
        left += widths
    panel.set_yticks(range(len(models)), [figure_page.literal(each.model) for each in models])
    panel.invert_yaxis()
    panel.set_xlabel("mean WIS")
    figure_page.add_legend(figure, panel)
    return figure


def plot_calibration(found: Comparison) -> Figure:
    """How often counts fell inside each central interval, and below each quantile."""
    figure, (intervals, quantiles) = figure_page.panels(2, height=4.6)
    for model, style in _styles(found):
        own = [each for each in found.coverage if each.model == model]
        upper = [each for each in own if each.level > 0.5]
        intervals.plot([c.interval for c in upper], [c.interval_coverage for c in upper], **style)
        quantiles.plot([c.level for c in own], [c.quantile_coverage for c in own], **style)
    intervals.set(xlabel="central interval", ylabel="counts inside it")
    quantiles.set(xlabel="quantile level", ylabel="counts at or below it")
    for panel in intervals, quantiles:
        panel.plot([0, 1], [0, 1], color="grey", linestyle="--", linewidth=1, zorder=0)
        panel.xaxis.set_major_formatter(PercentFormatter(1))
        panel.yaxis.set_major_formatter(PercentFormatter(1))
    figure_page.add_legend(figure, quantiles)
    return figure


def plot_courses(found: Comparison) -> Figure:
    """Mean WIS and 95% coverage, by horizon and by round."""
    figure, panels = figure_page.panels(2, down=2, height=6.0)

    def draw(panel: Axes, score: str, key: str) -> None:
        for model, style in _styles(found):
            groups = defaultdict(list)
            for task in found.tasks:
                if task.model == model and (value := getattr(task, score)) is not None:
                    groups[getattr(task, key)].append(value)
            panel.plot(keys := sorted(groups), [fmean(groups[k]) for k in keys], **style)
        if key == "horizon":
            panel.xaxis.set_major_locator(MaxNLocator(integer=True))
            panel.set_xlabel("horizon")
        else:
            figure_page.date_axis(panel)

    for key, wis, coverage in zip(
        ("horizon", "reference_date"), panels[:2], panels[2:], strict=True
    ):
        draw(wis, "wis", key)
        wis.set(ylabel="mean WIS", ylim=(0, None))
        draw(coverage, "within_95", key)
        coverage.axhline(0.95, color="grey", linestyle="--", linewidth=1, zorder=0)
        coverage.set(ylabel="95% coverage", ylim=(0, 1.03))
        coverage.yaxis.set_major_formatter(PercentFormatter(1))
    figure_page.add_legend(figure, panels[0])
    return figure


def _styles(found: Comparison) -> Iterator[tuple[str, dict[str, Any]]]:
    for each, colour in zip(found.overall, COLOURS, strict=False):
        label = figure_page.literal(each.model)
        yield each.model, {"color": colour, "label": label, "marker": "o", "markersize": 3}
