"""What the calibration commands print as JSON, and the folders that they write."""

import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from osmc.inference.importance.correction import Correction
from osmc.inference.mle.iterated import Estimate
from osmc.inference.mle.mcap import Profile
from osmc.surveillance.calibration import plots
from osmc.surveillance.calibration.samples import LOG_Q
from osmc.surveillance.calibration.streams import Replicates
from osmc.surveillance.files.saving import guarded, replacing, table_writer

VERSION = 1
START = "start.json"

Json = dict[str, Any]
"""As JSON, an infinite number in it is null."""


def estimate_summary(stream: str, result: Estimate, replicates: Mapping[str, Replicates]) -> Json:
    kept = ("estimate", "fixed", "log_likelihood", "log_likelihood_se")
    return {
        "version": VERSION,
        "stream": stream,
        **{name: getattr(result, name) for name in kept},
        "log_likelihoods": result.log_likelihoods.tolist(),
        "crps": {signal: each.crps for signal, each in replicates.items()},
        "warnings": result.warnings,
    }


def write_estimate(
    folder: Path, stream: str, result: Estimate, replicates: Mapping[str, Replicates]
) -> None:
    stem, (starts, iterations) = _stem(stream), result.log_likelihood_trace.shape
    _write_json(folder / f"estimate-{stem}.json", estimate_summary(stream, result, replicates))
    seen = np.column_stack([np.full(starts, np.nan), result.log_likelihood_trace])
    numbers = np.indices((starts, iterations + 1))
    columns = [numbers[0] + 1, numbers[1], seen, *result.traces.values()]
    names = ["start", "iteration", "perturbed_log_likelihood", *result.traces]
    _write_columns(folder / f"traces-{stem}.csv", names, map(np.ravel, columns))
    plots.save(plots.plot_traces(result, stream), folder / f"traces-{stem}.png")
    if replicates:
        plots.save(plots.plot_fit(replicates, stream), folder / f"fit-{stem}.png")


def profile_summary(stream: str, parameter: str, result: Profile) -> Json:
    kept = ("level", "estimate", "interval", "cutoff", "statistical_se", "monte_carlo_se")
    named = {"version": VERSION, "stream": stream, "parameter": parameter}
    return named | {name: getattr(result, name) for name in (*kept, "warnings")}


def write_profile(folder: Path, stream: str, parameter: str, result: Profile) -> None:
    stem = f"profile-{_stem(stream)}-{_stem(parameter)}"
    _write_json(folder / f"{stem}.json", profile_summary(stream, parameter, result))
    smooth = np.interp(result.values, result.grid, result.smooth, np.nan, np.nan)
    names = [parameter, "log_likelihood", "smooth", *result.other_estimates]
    columns = [result.values, result.log_likelihoods, smooth, *result.other_estimates.values()]
    _write_columns(folder / f"{stem}.csv", names, columns)
    plots.save(plots.plot_profile(result, parameter, stream), folder / f"{stem}.png")


def correction_summary(result: Correction) -> Json:
    weighed, before, after = result.importance, result.proposal, result.posterior
    low, high = after.quantile(0.025), after.quantile(0.975)
    return {
        "version": VERSION,
        "n_samples": len(result.rows),
        "outside_thetas": result.outside_thetas,
        "failed_thetas": result.failed_thetas,
        "ess": weighed.ess,
        "max_weight": weighed.max_weight,
        "pareto_k": weighed.pareto_k,
        "tempering": result.tempering and asdict(result.tempering),
        "parameters": {
            name: {
                "mean_before": before.mean[name],
                "sd_before": before.sd[name],
                "mean": after.mean[name],
                "sd": after.sd[name],
                "q025": low[name],
                "q975": high[name],
                "shift": shift,
            }
            for name, shift in result.shifts.items()
        },
        "warnings": result.warnings,
    }


def write_correction(folder: Path, result: Correction) -> None:
    summary, weighed = correction_summary(result), result.importance
    _write_json(folder / "summary.json", summary)
    failed = np.where(np.isnan(weighed.log_likelihood), "failed", "ok")
    weights = {
        "sample": result.rows + 1,
        "status": np.where(np.isinf(weighed.log_prior), "outside_prior", failed),
        "log_prior": weighed.log_prior,
        "log_likelihood": weighed.log_likelihood,
        LOG_Q: weighed.log_proposal,
        "log_weight": weighed.log_weights,
        "weight": weighed.weights,
    }
    _write_columns(folder / "weights.csv", list(weights), weights.values())
    _write_columns(folder / "posterior.csv", list(result.resampled), result.resampled.values())
    pq.write_table(pa.table(result.resampled), folder / "posterior.parquet")
    shifts = summary["parameters"]
    with replacing(folder / "shifts.csv") as file:
        write = table_writer(file, ["parameter", *next(iter(shifts.values()))])
        write([name, *figures.values()] for name, figures in shifts.items())
    plots.save(plots.plot_weights(weighed), folder / "weights.png")
    plots.save(plots.plot_shifts(result), folder / "shifts.png")


def _stem(name: str) -> str:
    """A name as part of a file's name. A hash keeps apart those that had to be changed."""
    plain = re.sub(r"[^A-Za-z0-9_]+", "_", name)[:60]
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
    return plain if plain == name else f"{plain}-{digest}"


def _write_json(path: Path, summary: Json) -> None:
    with replacing(path) as file:
        file.write(msgspec.json.format(msgspec.json.encode(summary)).decode() + "\n")


def _write_columns(path: Path, names: Sequence[str], columns: Iterable[Any]) -> None:
    rows = zip(*(column.tolist() for column in columns), strict=True)
    with replacing(path) as file:
        write = table_writer(file, [guarded(name) for name in names])
        write([None if cell != cell else cell for cell in row] for row in rows)
