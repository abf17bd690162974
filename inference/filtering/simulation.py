"""Draws from a model: whole epidemics from its start, or the future from given particles."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from osmc.inference.arguments import require_count
from osmc.inference.arrays import Floats, fitted_to
from osmc.inference.filtering.block import FilterBlock
from osmc.inference.filtering.particle_filter import parameter_columns
from osmc.inference.filtering.traced import RunLog, TracedRun, can_trace
from osmc.inference.model.definition import Model
from osmc.inference.model.rng import generator, root_key, row_keys
from osmc.inference.model.series import Covariates, Series, make_series
from osmc.inference.priors.transform import Prior, columns, make_transform


@dataclass(frozen=True)
class Simulation:
    """Each array has an entry for each observation, after a first axis if there are several runs.

    Attributes:
        theta: The parameters that were given or drawn.
        states: With Rt as "rt", and the model's other derived quantities.
        observations: By signal, in the form that the algorithms take as `ys`.
    """

    theta: dict[str, Any]
    states: dict[str, Floats]
    observations: dict[str, Floats]

    @property
    def y(self) -> Floats:
        """The observations of a model that has one signal."""
        if len(self.observations) != 1:
            raise ValueError(
                f"The model draws {len(self.observations)} signals, so there is no single y. "
                "Use .observations, which is empty unless the model has observe()."
            )
        return next(iter(self.observations.values()))


def draw_signal(block: FilterBlock, signal: str) -> Floats:
    """One observation for each particle."""
    observe = block.model.by_signal(block.model.observe)[signal]
    draws = fitted_to(block.shape, observe(block.x, block.theta, block.rng), "observe()'s result")
    return np.broadcast_to(draws, block.shape).copy()


def run_forward(block: FilterBlock, series: Series) -> Iterator[tuple[int, dict[str, Floats]]]:
    """Step through the rows, and draw each signal wherever `series.y` holds a number."""
    model = block.model
    drawable, assimilations = model.by_signal(model.observe), model.by_signal(model.assimilate)
    for row, wanted in enumerate(~np.isnan(series.y)):
        with np.errstate(all="ignore"):
            block.propagate(series, row)
            draws = {
                signal: draw_signal(block, signal)
                for signal, is_wanted in zip(model.signals, wanted, strict=True)
                if is_wanted and signal in drawable
            }
            for signal in draws:
                if signal in assimilations:
                    assimilations[signal](block.x, block.theta, draws[signal])
        if wanted.any():
            yield row, draws


def draw_ahead(block: FilterBlock, series: Series) -> dict[str, Floats]:
    """The draws of `run_forward` by signal, each of shape (rows that want it, particles)."""
    model, particles = block.model, block.weights.size
    drawable = [signal in model.by_signal(model.observe) for signal in model.signals]
    columns = np.nonzero(~np.isnan(series.y) & drawable)[1]
    draws: Floats
    if can_trace(block, series):
        draws, unused = np.empty((len(columns), *block.shape)), np.empty((0, 0))
        with np.errstate(all="ignore"):
            TracedRun(block, series).run(RunLog(unused, unused, draws), None)
    else:
        draws = np.array([each for _, own in run_forward(block, series) for each in own.values()])
    rows = draws.reshape(-1, particles)
    return {model.signals[column]: rows[columns == column] for column in set(columns.tolist())}


def simulate(
    model: Model,
    theta: Mapping[str, ArrayLike] | Prior | None,
    length: int,
    *,
    n: int | None = None,
    covariates: Covariates | None = None,
    steps: ArrayLike = 1,
    seed: int | None = None,
) -> Simulation:
    """Draw `length` observations and the states behind them.

    Args:
        theta: Numbers, arrays or distributions to draw from; None draws from the model's prior.
        n: How many runs to make. Parameters given as arrays make one for each entry.
        covariates: Arrays with a value for each transition, read in the model as `theta.name`.
        steps: The transitions before each observation: one number, or one for each.
    """
    require_count("length", length)
    key = root_key(seed)
    values, count = _parameters(model.prior if theta is None else theta, n, key)
    unknown = np.full((length, len(model.signals)), np.nan)
    series, ends = make_series(model, unknown, covariates, steps)
    series.y[np.subtract(ends, 1)] = 0.0
    block = FilterBlock(model, values, row_keys(count or 1, key, "simulate"), 1)
    block.start(series)
    states, observations = [], []
    for _, draws in run_forward(block, series):
        states.append(block.described())
        observations.append(draws)
    runs = slice(None) if count else 0

    def joined(rows: list[dict[str, Floats]]) -> dict[str, Floats]:
        return {name: np.hstack([row[name] for row in rows])[runs] for name in rows[0]}

    drawn = {name: column[runs] for name, column in values.items()}
    return Simulation(drawn, joined(states), joined(observations))


def _parameters(theta: Any, n: int | None, key: int) -> tuple[dict[str, Floats], int | None]:
    given = {}
    if isinstance(theta, Mapping):
        given = {k: v for k, v in theta.items() if not (hasattr(v, "ppf") or hasattr(v, "icdf"))}
        theta = {name: entry for name, entry in theta.items() if name not in given}
    values, count = parameter_columns(given)
    if n is not None:
        require_count("n", n)
        if count not in (None, n):
            raise ValueError(f"n is {n}, and the parameters have {count} values. Leave n out.")
    count, transform = count or n, make_transform(theta)
    drawn = columns(
        transform, transform.values(transform.sample(count or 1, generator(key, "prior")))
    )
    return {name: np.broadcast_to(v, count or 1) for name, v in values.items()} | drawn, count
