"""A stream's history as the calibration commands fit it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from osmc.inference.arrays import Floats, Integers
from osmc.inference.filtering.block import FilterBlock
from osmc.inference.filtering.simulation import run_forward
from osmc.inference.model.rng import row_keys
from osmc.inference.scores import crps
from osmc.schemas.tracking import TrackingSettings
from osmc.surveillance.tracking.tracker import Prepared, Tracker

SIMULATIONS = 1000


def offline_tracker(settings: TrackingSettings, priors: Mapping[str, float | str]) -> Tracker:
    """With further priors, and without any start: that would hold the same data already."""
    model = replace(settings.model, start=None, priors={**settings.model.priors, **priors})
    return Tracker(replace(settings, model=model))


@dataclass(frozen=True)
class Replicates:
    """One signal's counts, and simulations of them of shape (simulations, counts).

    Attributes:
        rows: The transition that each count follows.
    """

    rows: Integers
    counts: Floats
    simulated: Floats

    @property
    def crps(self) -> float:
        """The mean over the counts, in their own units. Lower is better."""
        return float(crps(self.simulated, self.counts).mean())


def replicate(prepared: Prepared, theta: Mapping[str, float], key: int) -> dict[str, Replicates]:
    """Simulate the whole history from its start, for each signal that the model can draw."""
    model, series = prepared.model, prepared.series
    columns = {name: np.array([value]) for name, value in theta.items()}
    block = FilterBlock(model, columns, row_keys(1, key, "replicate"), SIMULATIONS)
    block.start(series)
    steps, replicates = list(run_forward(block, series)), {}
    for column, signal in enumerate(model.signals):
        if rows := [row for row, draws in steps if signal in draws]:
            simulated = np.column_stack([draws[signal][0] for _, draws in steps if signal in draws])
            if len(sound := simulated[np.isfinite(simulated).all(axis=1)]):
                replicates[signal] = Replicates(np.array(rows), series.y[rows, column], sound)
    return replicates
