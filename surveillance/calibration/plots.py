"""Plots of a calibration. Each is a Matplotlib figure, which `save` writes as an image."""

import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from osmc.inference.importance.correction import Correction
from osmc.inference.importance.weights import ImportanceWeights
from osmc.inference.mle.iterated import Estimate
from osmc.inference.mle.mcap import Profile
from osmc.schemas.errors import InputError
from osmc.surveillance.calibration.streams import Replicates

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#a0a0a0"
MOST_PANELS = 48


def plot_traces(result: Estimate, title: str = "") -> Figure:
    """Every search's course. Those that agree at the end have found a well-defined maximum."""
    figure, panels = _figure(1 + min(len(result.traces), MOST_PANELS - 1), title)
    best, seen = int(result.log_likelihoods.argmax()), result.log_likelihood_trace
    courses = [("log-likelihood, perturbed", seen), *result.traces.items()]
    for panel, (name, trace) in zip(panels, courses, strict=False):
        iterations = np.arange(trace.shape[1]) + (trace is seen)
        panel.plot(iterations, trace.T, color=GREY, linewidth=0.8)
        panel.plot(iterations, trace[best], color=BLUE, label="best search")
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        _label(panel, name, "iteration")
    late = seen[:, seen.shape[1] // 5 :]
    if len(late := late[np.isfinite(late)]):
        # The first passes can be thousands of units down, which would flatten all the rest.
        depth = max(2 * (late.max() - np.quantile(late, 0.2)), 5.0)
        panels[0].set_ylim(late.max() - depth, late.max() + depth / 10)
    panels[0].legend(frameon=False, loc="lower right")
    return figure


def plot_fit(replicates: Mapping[str, Replicates], title: str = "") -> Figure:
    """The data against simulations from the estimate."""
    figure, panels = _figure(len(replicates), title, (7.0, 3.2), most_across=1)
    for panel, (signal, each) in zip(panels, replicates.items(), strict=True):
        low, lower, median, upper, high = np.quantile(
            each.simulated, [0.025, 0.25, 0.5, 0.75, 0.975], axis=0
        )
        steps = each.rows + 1
        panel.fill_between(steps, low, high, color=BLUE, alpha=0.15, lw=0, label="95% simulated")
        panel.fill_between(steps, lower, upper, color=BLUE, alpha=0.3, lw=0, label="50% simulated")
        panel.plot(steps, median, color=BLUE)
        panel.plot(steps, each.counts, "o", color="black", markersize=3, label="observed")
        _label(panel, f"{signal}: CRPS {each.crps:,.4g}", "step of the model")
    panels[0].legend(frameon=False)
    return figure


def plot_profile(profile: Profile, parameter: str, title: str = "") -> Figure:
    """The noisy profile, its smooth, the adjusted cutoff and the interval."""
    figure, (panel,) = _figure(1, title, (7.0, 4.5))
    low, high = profile.interval
    shown = np.clip(profile.interval, profile.grid[0], profile.grid[-1])
    interval = f"{profile.level * 100:g}% interval: {low:.4g} to {high:.4g}"
    panel.axvspan(*shown, color=BLUE, alpha=0.1, lw=0, label=interval)
    panel.plot(profile.values, profile.log_likelihoods, "o", color="black", ms=4, label="searches")
    panel.plot(profile.grid, profile.smooth, color=BLUE, label="smooth")
    cutoff = profile.smooth.max() - profile.cutoff
    panel.axhline(cutoff, color=ORANGE, linestyle="--", label=f"cutoff: {profile.cutoff:.3f} down")
    _label(panel, "", parameter, "profile log-likelihood")
    panel.legend(frameon=False, loc="lower center")
    return figure


def plot_weights(weighed: ImportanceWeights) -> Figure:
    """How unequal the weights are, and which of their components makes them so."""
    count, alive = len(weighed.weights), np.isfinite(weighed.log_weights)
    title = (
        f"ESS {weighed.ess:,.1f} of {count:,}, largest weight {weighed.max_weight:.2g}, "
        f"Pareto k {weighed.pareto_k:.2f}"
    )
    figure, (spread, shares, parts) = _figure(3, title, (3.9, 3.4))
    relative = (weighed.log_weights[alive] - weighed.log_evidence) / math.log(10)
    spread.hist(np.maximum(relative, -12).round(6), bins=40, color=BLUE)
    _label(spread, f"{(~alive).sum():,} have weight zero", "log₁₀(weight / mean), from −12 up")
    held = np.append(0, np.cumsum(np.sort(weighed.weights)[::-1]))
    shares.plot(np.linspace(0, 1, count + 1), held, color=BLUE)
    shares.plot([0, 1], [0, 1], color=GREY, linestyle="--", label="equal weights")
    shares.legend(frameon=False, loc="lower right")
    _label(shares, "", "share of the samples, heaviest first", "share of the weight")
    target = (weighed.log_prior + weighed.log_likelihood)[alive]
    parts.plot(weighed.log_proposal[alive], target, ".", color=BLUE, ms=2, alpha=0.4)
    _label(parts, "an exact proposal has slope 1", "log proposal", "log prior + log-likelihood")
    return figure


def plot_shifts(result: Correction) -> Figure:
    """Each parameter before and after, those that moved most first."""
    before, after, shifts = result.proposal, result.posterior, result.shifts
    varying = [name for name, values in before.samples.items() if np.ptp(values)]
    names = sorted(varying, key=lambda name: -abs(shifts[name]))[:MOST_PANELS]
    figure, panels = _figure(len(names), "", most_across=4 if len(names) < 17 else 6)
    ends = [each.quantile(level) for each in (before, after) for level in (0.002, 0.998)]
    outline: dict[str, Any] = {"color": BLUE, "histtype": "step", "linewidth": 1.5}
    for panel, name in zip(panels, names, strict=False):
        limits = [end[name] for end in ends]
        edges = np.histogram_bin_edges(limits, 30).tolist()
        panel.hist(before.samples[name], edges, weights=before.weights, color=GREY, label="before")
        panel.hist(after.samples[name], edges, weights=after.weights, label="after", **outline)
        panel.set_yticks([])
        panel.xaxis.set_major_locator(MaxNLocator(4))
        _label(panel, f"{name}: {shifts[name]:+.2f} SD", "")
    if names:
        panels[0].legend(frameon=False)
    return figure


def save(figure: Figure, path: Path) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        try:
            figure.savefig(path, dpi=110)
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def _figure(
    count: int, title: str, size: tuple[float, float] = (3.2, 2.4), most_across: int = 4
) -> tuple[Figure, list[Axes]]:
    down = math.ceil(max(count, 1) / most_across)
    across = math.ceil(max(count, 1) / down)
    figure = Figure((size[0] * across, size[1] * down + 0.3), layout="constrained")
    if title:
        figure.suptitle(title[:100], parse_math=False)
    panels = [figure.add_subplot(down, across, place + 1) for place in range(max(count, 1))]
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _label(panel: Axes, title: str, across: str, up: str = "") -> None:
    # Names are users' text, in which a dollar sign is only a dollar sign.
    panel.set_title(title[:60], fontsize=10, parse_math=False)
    panel.set_xlabel(across, parse_math=False)
    panel.set_ylabel(up, parse_math=False)
