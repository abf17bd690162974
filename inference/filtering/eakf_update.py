"""The ensemble adjustment Kalman filter's update (Anderson 2001), on a block of ensembles.

For one observation, the members' predictions of it are shifted and shrunk to the mean and variance
that Bayes' rule gives for Gaussians. Every state and parameter then follows by its regression on
those predictions. No member is dropped, so a few hundred suffice where particles would collapse.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from osmc.inference.arguments import require
from osmc.inference.arrays import Floats, Mask
from osmc.inference.filtering.block import FilterBlock
from osmc.inference.filtering.simulation import draw_signal
from osmc.inference.model.definition import Model, Quantity
from osmc.inference.model.namespaces import nearest_name
from osmc.inference.model.series import Series

Variance = ArrayLike | Callable[[float], float]
"""One number, one for each observation, or a function of the observed value."""

REPLICATES = 8
"""The draws of `observe` from which a member's expected observation is estimated."""


@dataclass(frozen=True)
class EAKFConfig:
    """The settings that `eakf` describes."""

    observation_variance: Variance | Mapping[str, Variance] | None = None
    expected: Quantity | Mapping[str, Quantity] | None = None
    inflation: float = 1.0
    bounds: Mapping[str, tuple[float, float]] | None = None


class Adjustment:
    """The settings, checked for one series. `variances` is laid out as `y`; NaN is the model's."""

    def __init__(self, config: EAKFConfig, model: Model, series: Series, ends: list[int]) -> None:
        self.inflation, self.bounds = config.inflation, config.bounds or {}
        require(1 <= self.inflation < math.inf, "inflation", self.inflation, "1 or more")
        if series.y.shape[1] != len(model.signals):
            raise ValueError(
                "The EAKF takes one number at a time. Give each column its own signal."
            )
        for name, (low, high) in self.bounds.items():
            if name not in model.states:
                hint = nearest_name(name, model.states)
                raise ValueError(f'bounds names "{name}", which is not a state. {hint}')
            require(low < high, f'The bounds of "{name}"', (low, high), "(low, high)")
        given, self.expected = config.observation_variance, model.by_signal(config.expected)
        if not isinstance(given, Mapping):
            given = {} if given is None else dict.fromkeys(model.signals, given)
        if unknown := sorted({*given, *self.expected} - set(model.signals)):
            hint = nearest_name(unknown[0], model.signals)
            raise ValueError(f'The model has no signal "{unknown[0]}". {hint}')
        predictable = {*model.by_signal(model.observe), *given.keys() & self.expected.keys()}
        self.variances, counts = np.full_like(series.y, np.nan), _stand_ins(series)
        rows = np.array(ends, np.intp) - 1 - series.start
        for column, signal in enumerate(model.signals):
            if np.isnan(counts[:, column]).all():
                continue
            if signal not in predictable:
                raise ValueError(
                    f'The EAKF must predict "{signal}". Give the model an observe(), or pass both '
                    "expected and observation_variance."
                )
            if signal in given:
                self.variances[rows, column] = _variances(given[signal], counts[rows, column])


def _stand_ins(series: Series) -> Floats:
    """The observations, with the middle of its range for each suppressed count."""
    return np.where(np.isnan(series.y) & (series.below > 0), (series.below - 1) / 2, series.y)


def _variances(given: Variance, ys: Floats) -> Floats:
    seen = ~np.isnan(ys)
    if callable(given):
        given = [np.nan if np.isnan(y) else given(y) for y in ys.tolist()]
    values = np.asarray(given, float)
    if values.shape not in ((), ys.shape):
        raise ValueError(
            f"observation_variance has shape {values.shape}. Give one number, one for each of the "
            f"{len(ys)} observations, or a function of the observed value."
        )
    values = np.broadcast_to(values, ys.shape)
    if (wrong := seen & ~((values > 0) & (values < np.inf))).any():
        raise ValueError(
            f"observation_variance is {values[wrong][0]} for observation {wrong.argmax()}, and "
            "must be positive."
        )
    return values


class Ensemble:
    """Adjusts a block's states, and the parameter scores `z` of shape (parameters, rows, members).

    A state with no stated bounds stays non-negative for as long as the model itself has never made
    it negative, and any state stays whole for as long as the model has kept it whole. Draws such
    as the binomial need both.
    """

    def __init__(
        self, block: FilterBlock, z: Floats, publish: Callable[[], None], adjustment: Adjustment
    ) -> None:
        """`publish` is called whenever `z` has changed, to bring `block.theta` up to date."""
        self._block, self._z, self._publish, self._config = block, z, publish, adjustment
        rows = block.shape[0]
        self._whole = {name: np.ones((rows, 1), bool) for name in block.model.states}
        self._positive = {name: np.ones((rows, 1), bool) for name in block.model.states}
        self.replaced = np.zeros(rows)

    def assimilate(self, series: Series, row: int, log_likelihood: Floats) -> None:
        """Take a row's signals in turn, and add to each ensemble's Gaussian log-likelihood."""
        block, model = self._block, self._block.model
        for name in model.states:
            values = block.x[name]
            self._whole[name] &= ~(np.abs(values - np.rint(values)) > 0).any(1, keepdims=True)
            self._positive[name] &= ~(values < 0).any(axis=1, keepdims=True)
        if self._config.inflation > 1:
            self._replace_broken()
            self._move(lambda values: (self._config.inflation - 1) * _anomalies(values))
        for column, signal in enumerate(model.signals):
            y, below = series.y[row, column], series.below[row, column]
            if not np.isnan(y):
                log_likelihood += self._update(signal, y, self._config.variances[row, column], 0.0)
                if signal in (hooks := model.by_signal(model.assimilate)):
                    hooks[signal](block.x, block.theta, y)
            elif below:  # any count under the bound is taken as equally likely
                middle, extra_variance = (below - 1) / 2, (below**2 - 1) / 12
                variance = self._config.variances[row, column]
                log_likelihood += self._update(signal, middle, variance, extra_variance)

    def _update(self, signal: str, y: float, variance: float, extra_variance: float) -> Floats:
        predicted, noise, own_variance = self._predict(signal, variance)
        self._replace_broken(predicted, own_variance)
        stated = _mean(own_variance) if math.isnan(variance) else variance
        # An estimated prediction holds some of the observation's noise already.
        error = np.maximum(stated + extra_variance - noise * _mean(own_variance), 0.0)
        anomalies, innovation = _anomalies(predicted), y - _mean(predicted)
        squares = np.square(anomalies).sum(axis=1, keepdims=True)
        spread = squares / (anomalies.shape[1] - 1)
        total = np.maximum(spread + error, 1e-300)
        change = spread / total * innovation + (np.sqrt(error / total) - 1) * anomalies
        leverage = anomalies / np.maximum(squares, 1e-300)
        self._move(lambda values: (_anomalies(values) * leverage).sum(1, keepdims=True) * change)
        return -0.5 * (np.log(math.tau * total) + np.square(innovation) / total)[:, 0]  # type: ignore[no-any-return]

    def _predict(self, signal: str, variance: float) -> tuple[Floats, float, Floats]:
        """Each member's expected observation, the share of noise left in it, and its variance."""
        block, expected = self._block, self._config.expected.get(signal)
        if expected and not math.isnan(variance):
            return block.evaluate(expected), 0.0, np.zeros(block.shape)
        draws = np.stack([draw_signal(block, signal) for _ in range(REPLICATES)])
        own_variance = draws.var(axis=0, ddof=1)
        if expected:
            return block.evaluate(expected), 0.0, own_variance
        return draws.mean(axis=0), 1 / REPLICATES, own_variance

    def _replace_broken(self, *followers: Floats) -> None:
        """Replace each member that holds NaN or ∞ by a sound one, before it spoils every mean."""
        arrays = [*vars(self._block.x).values(), *followers]
        broken: Mask = ~np.isfinite(sum(arrays[1:], arrays[0]))
        for row in np.flatnonzero(broken.any(axis=1) & ~broken.all(axis=1)):
            lost = np.flatnonzero(broken[row])
            donors = np.resize(np.flatnonzero(~broken[row]), len(lost))
            for values in (*arrays, *self._z):
                values[row, lost] = values[row, donors]
            self.replaced[row] += len(lost)

    def _move(self, step: Callable[[Floats], Floats]) -> None:
        block = self._block
        for scores in self._z:
            scores += np.nan_to_num(step(scores), nan=0.0)
        self._publish()
        for name in block.model.states:
            before, whole = block.x[name], self._whole[name]
            moved = before + step(before)
            low, high = self._config.bounds.get(name, (-math.inf, math.inf))
            if name not in self._config.bounds:
                # Not zero, from which a rate that changes by factors would never come back.
                floor = np.where(whole, 0.0, before.min(axis=1, keepdims=True) / 2)
                moved = np.where(self._positive[name] & (moved < 0), floor, moved)
            # Rounding at random keeps the mean. Every row draws, so that none depends on another.
            rounded = np.floor(moved + block.rng.uniform())
            rounded = np.clip(rounded, np.ceil(low), np.floor(high))
            block.x[name] = np.where(whole, rounded, np.clip(moved, low, high))


def _mean(values: Floats) -> Floats:
    return values.mean(axis=1, keepdims=True)  # type: ignore[no-any-return]


def _anomalies(values: Floats) -> Floats:
    return values - _mean(values)
