"""The bootstrap particle filter's steps, on a block of filters that is changed in place."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from osmc.inference.arrays import Floats, Indices, Keys, fitted_to
from osmc.inference.kernels import weights as kernels
from osmc.inference.model import Model, ModelError, Quantity
from osmc.inference.namespaces import Parameters, States
from osmc.inference.rng import Rng
from osmc.inference.series import Series


class Sweep:
    """One filter for each row of `theta`. A row's results depend on that row's key alone."""

    def __init__(self, model: Model, theta: Mapping[str, Floats], keys: Keys, n_x: int) -> None:
        self.model, self.shape = model, (len(keys), n_x)
        self.x, self.theta = States(model.states, self.shape), Parameters(theta)
        vars(self.theta).update((k, v) for k, v in model.covariates.items() if k not in theta)
        self.weights = np.full(self.shape, 1 / n_x)
        self.ess = np.full(len(keys), float(n_x))
        self.rng = Rng(keys.copy(), n_x)
        self._resampling_keys = ~keys
        self._likelihoods = model.by_signal(model.log_likelihood)
        self._assimilations = model.by_signal(model.assimilate)
        self._accumulators = [
            (state, model.signals.index(signal))
            for state, signal in model.accumulator_signals.items()
        ]

    def start(self, series: Series) -> None:
        """Draw the states from the model's initial distribution, ready for the first row."""
        self.read_covariates(series, 0)
        for state, _ in self._accumulators:
            self.x[state] = 0.0
        self.model.initial(self.x, self.theta, self.rng)
        if unset := [name for name in self.model.states if name not in vars(self.x)]:
            raise ModelError(f"initial() must set every state, and leaves out {', '.join(unset)}.")

    def resume(self, x: Floats) -> None:
        """Go on from states of shape (states, thetas, particles)."""
        vars(self.x).update(zip(self.model.states, map(np.copy, x), strict=True))

    def states(self) -> Floats:
        return np.stack([self.x[name] for name in self.model.states])

    def evaluate(self, quantity: Quantity) -> Floats:
        values = fitted_to(self.shape, quantity(self.x, self.theta), "A derived quantity")
        return np.broadcast_to(values, self.shape).copy()

    def read_covariates(self, series: Series, row: int) -> None:
        vars(self.theta).update((name, values[row]) for name, values in series.covariates.items())

    def propagate(self, series: Series, row: int) -> None:
        self.read_covariates(series, row)
        for state, column in self._accumulators:
            if series.opens[row, column]:
                self.x[state].fill(0.0)
        self.model.transition(self.x, self.theta, series.start + row, self.rng)

    def weigh(self, series: Series, row: int, log_likelihood: Floats) -> None:
        """Weigh the particles by an observed row, and add to each filter's log-likelihood."""
        total, seen = None, []
        for column, (signal, function) in enumerate(self._likelihoods.items()):
            is_vector = series.y.shape[1] > len(self._likelihoods)
            y: Any = series.y[row] if is_vector else series.y[row, column]
            if is_vector or not np.isnan(y):
                density = function(self.x, self.theta, y)
                seen.append((signal, y))
            elif bound := int(series.below[row, column]):
                density = -np.inf
                for count in np.arange(float(bound)):
                    density = np.logaddexp(density, function(self.x, self.theta, count))
            else:
                continue
            total = density if total is None else np.add(total, density)
        if total is None:
            raise ModelError("log_likelihood() must return the log-density, and returned None.")
        block = fitted_to(self.shape, total, "The result of log_likelihood()")
        kernels.weigh(block, self.weights, log_likelihood, self.ess)
        for signal, y in seen:
            if signal in self._assimilations:
                self._assimilations[signal](self.x, self.theta, y)

    def resample(self, threshold: float, followers: Iterable[Floats] = ()) -> None:
        """Resample each filter whose ESS is under the threshold; `followers` go with the states."""
        n_x = self.shape[1]
        limit = np.inf if threshold >= 1 else threshold * n_x
        rows: Indices = np.flatnonzero(self.ess < limit).astype(np.uint32)
        if rows.size:
            parents, scratch = np.empty((rows.size, n_x + 1), np.uint32), np.empty(n_x)
            kernels.choose_parents(self._resampling_keys, self.weights, rows, parents)
            for values in (*vars(self.x).values(), *followers):
                kernels.inherit(values, rows, parents, scratch)
            self.ess[rows] = n_x
