"""The bootstrap particle filter's steps, on a block of filters that is changed in place."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from operator import is_
from typing import Any

import numpy as np

from osmc.inference.allocator import expect_large_arrays
from osmc.inference.arrays import Floats, Keys, aligned_empty, fitted_to, spread_copy
from osmc.inference.kernels import weights as kernels
from osmc.inference.model.definition import LogLikelihood, Model, ModelError, Quantity
from osmc.inference.model.functions import logaddexp
from osmc.inference.model.namespaces import Parameters, States
from osmc.inference.model.rng import Rng
from osmc.inference.model.series import Series

_NO_MEANS = np.empty(0)


class FilterBlock:
    """One filter for each row of `theta`. A row's results depend on that row's key alone."""

    def __init__(self, model: Model, theta: Mapping[str, Floats], keys: Keys, n_x: int) -> None:
        expect_large_arrays()
        self.model, self.shape = model, (len(keys), n_x)
        self.x, self.theta = States(model.states, self.shape), Parameters(theta)
        vars(self.theta).update((k, v) for k, v in model.covariates.items() if k not in theta)
        self._packed = aligned_empty((len(model.states), *self.shape))
        self._homes = dict(zip(model.states, self._packed, strict=True))
        self.weights = aligned_empty(self.shape)
        self.weights.fill(1 / n_x)
        self.ess = np.full(len(keys), float(n_x))
        self._keys, self._resampling_keys = keys.copy(), ~keys
        self.rng = Rng(self._keys, n_x)
        self._parents = np.empty((len(keys), n_x + 1), np.uint32)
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
        self._call("initial", self.model.initial, self.x, self.theta, self.rng)
        if unset := [name for name in self.model.states if name not in vars(self.x)]:
            raise ModelError(f"initial() must set every state, and leaves out {', '.join(unset)}.")
        self.packed_states()  # which copies, in case a state is an array that the user still holds

    def resume(self, x: Floats) -> None:
        """Go on from states of shape (states, thetas, particles)."""
        self._packed[:] = x
        vars(self.x).update(self._homes)

    def states(self) -> Floats:
        return self.packed_states().copy()

    def packed_states(self) -> Floats:
        """The states themselves, as (states, thetas, particles), so that one call serves all."""
        held = vars(self.x)
        for name, home in self._homes.items():
            if held[name] is not home:
                home[:] = held[name]
                held[name] = home
        return self._packed

    def _is_scattered(self) -> bool:
        """Whether most states are new arrays, which it is quicker to read than to pack first."""
        held = vars(self.x)
        return 2 * sum(map(is_, map(held.get, self._homes), self._homes.values())) < len(held)

    def _call(self, name: str, function: Callable[..., object], *arguments: object) -> None:
        result = function(*arguments)
        if result is None:
            return
        is_new = isinstance(result, np.ndarray) and id(result) not in map(id, vars(self.x).values())
        if is_new or isinstance(result, dict):
            raise ModelError(f"{name}() returned a value. It must assign instead: x.name = value.")

    def evaluate(self, quantity: Quantity) -> Floats:
        values = fitted_to(self.shape, quantity(self.x, self.theta), "A derived quantity")
        return spread_copy(values, self.shape)

    def described(self) -> dict[str, Floats]:
        """A copy of every state, with Rt as "rt" and the model's other derived quantities."""
        model = self.model
        quantities = {"rt": model.rt, **model.derived} if model.rt else model.derived
        values = {name: self.x[name].copy() for name in model.reported_states}
        return values | {name: self.evaluate(quantity) for name, quantity in quantities.items()}

    def read_covariates(self, series: Series, row: int) -> None:
        vars(self.theta).update((name, values[row]) for name, values in series.covariates.items())

    def propagate(self, series: Series, row: int) -> None:
        self.read_covariates(series, row)
        for state, column in self._accumulators:
            if series.opens[row, column]:
                self.x[state].fill(0.0)
        t = series.start + row
        self._call("transition", self.model.transition, self.x, self.theta, t, self.rng)

    def weigh(self, series: Series, row: int, log_likelihood: Floats) -> None:
        """Weigh the particles by an observed row, and add to each filter's log-likelihood."""
        densities, seen = [], []
        is_vector = series.y.shape[1] > len(self._likelihoods)
        for column, (signal, function) in enumerate(self._likelihoods.items()):
            y: Any = series.y[row] if is_vector else series.y[row, column]
            if is_vector or not math.isnan(y):
                densities.append(self._density(function, y))
                seen.append((signal, y))
            elif bound := int(series.below[row, column]):
                counts = np.arange(float(bound))
                densities.append(reduce(logaddexp, (self._density(function, k) for k in counts)))
        if not densities:
            return
        kernels.weigh(reduce(np.add, densities), self.weights, log_likelihood, self.ess)
        for signal, y in seen:
            if signal in self._assimilations:
                self._assimilations[signal](self.x, self.theta, y)

    def _density(self, function: LogLikelihood, y: Any) -> Floats:
        values = function(self.x, self.theta, y)
        return fitted_to(self.shape, values, "The result of log_likelihood()")

    def ess_limit(self, threshold: float) -> float:
        return np.inf if threshold >= 1 else float(threshold * self.shape[1])

    def arrays(self) -> tuple[Floats, Floats, Floats, Keys, Keys]:
        """All that a step changes: the states, weights and ESS, and both kinds of key."""
        return self.packed_states(), self.weights, self.ess, self._keys, self._resampling_keys

    def resample(
        self, threshold: float, followers: Iterable[Floats] = (), means: Floats | None = None
    ) -> None:
        """Resample each filter whose ESS is under the threshold; `followers` go with the states.

        `means` is filled as by `average` beforehand, without reading the states twice.
        """
        thetas, n_x = self.shape
        limit = self.ess_limit(threshold)
        rows, parents, weights = np.empty(thetas, np.uint32), self._parents, self.weights
        count = kernels.find_parents(self._resampling_keys, weights, self.ess, limit, rows, parents)
        rows, scratch = rows[:count], np.empty((1, n_x))
        if count and self._is_scattered():
            held = vars(self.x)
            for index, name in enumerate(self._homes):
                # A new array takes the memory that the last one freed, which is still in cache.
                inherited, mean = np.empty(self.shape), _NO_MEANS if means is None else means[index]
                kernels.inherit_into(held[name], weights, rows, parents, inherited, mean)
                held[name] = inherited
        else:
            if means is not None:
                self.average(means)
            if not count:
                return
            kernels.inherit(self.packed_states().reshape(-1, n_x), thetas, rows, parents, scratch)
        for values in followers:
            kernels.inherit(values, thetas, rows, parents, scratch)
        kernels.level(weights, self.ess, rows)

    def average(self, out: Floats) -> None:
        """Fill (states, thetas) with the filtering means."""
        if self._is_scattered():
            for index, name in enumerate(self._homes):
                kernels.average(self.x[name], self.weights, out[index : index + 1])
        else:
            kernels.average(self.packed_states().reshape(-1, self.shape[1]), self.weights, out)
