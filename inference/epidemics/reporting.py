"""How an epidemic is seen: a share of one flow or compartment, late and with noise."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from osmc.inference.arrays import Floats
from osmc.inference.model.definition import Model
from osmc.inference.model.functions import exp, logaddexp, negbin_logpdf
from osmc.inference.model.namespaces import Parameters, States, Term, value_of
from osmc.inference.model.rng import Rng

LEAST_MEAN = 1e-6
UNKNOWN_RATIO = 4.0
"""The relative variance with which a drifting ratio starts, so that the first counts set it."""


@dataclass(frozen=True)
class Reports:
    """Negative-binomial counts of a flow, such as "E -> I", or of a compartment, such as "I".

    Each quantity is a number, the name of a parameter, or a function of `x` and `theta`.

    Attributes:
        ratio: The counts for each person in the flow or the compartment.
        dispersion: The variance is `mean + dispersion · mean²`.
        delay: The mean steps from the flow to the report, spread over `stages` geometric waits.
        stay: If given, the count is of those who have arrived and not left, after this mean stay.
        drift: If given, the SD of the log ratio's change in a step. The ratio is then learned from
            the counts as they come, and `ratio` is only a first guess.
        share: Scales one count, as a day of the week does, and leaves the ratio alone.
        outlier: The log-density of the count if it has nothing to do with the epidemic.
    """

    of: str
    _: KW_ONLY
    ratio: Term = 1.0
    dispersion: Term = 0.0
    delay: Term | None = None
    stages: int = 1
    stay: Term | None = None
    drift: Term | None = None
    share: Term = 1.0
    outlier: Term | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.stages, int) or self.stages < 1:
            raise ValueError(f"stages must be a whole number from 1 up, not {self.stages!r}.")
        if not self.is_flow and (self.delay is not None or self.stay is not None):
            raise ValueError(
                f'A delay or a stay needs a flow, such as "E -> I", and "{self.of}" is not one.'
            )

    @property
    def is_flow(self) -> bool:
        return "->" in self.of

    def stage_gain(self, x: States, theta: Parameters, growth: Any) -> Any:
        """What leaves one stage of the delay for each that enters it, under steady growth."""
        if self.delay is None:
            return 1.0
        return _lagging(value_of(self.delay, x, theta) / self.stages, growth)

    def gain(self, x: States, theta: Parameters, growth: Any) -> Any:
        """The people to be counted for each in a step's flow, under steady growth."""
        gain = self.stage_gain(x, theta, growth) ** self.stages
        if self.stay is None:
            return gain
        stay = np.maximum(value_of(self.stay, x, theta), 1.0)
        return gain * stay * _lagging(stay - 1, growth)


def _lagging(wait: Any, growth: Any) -> Any:
    # A fall faster than the wait's own decay has no steady state, hence the bound.
    return 1 / np.maximum(1 - wait * np.expm1(-growth), 0.5)


class ReportingProcess:
    """The states and the steps of one signal's `Reports`.

    People on their way to being reported are carried as expected numbers, and a drifting ratio as
    the mean and variance of a gamma distribution. Neither adds noise to the particles, which is
    what lets a bootstrap filter follow several precise signals at once.
    """

    def __init__(self, prefix: str, reports: Reports) -> None:
        self.reports = reports
        stages = 0 if reports.delay is None else reports.stages
        self._waits = [f"{prefix}waiting{stage + 1}" for stage in range(stages)]
        self._ratio, self._variance = f"{prefix}ratio_now", f"{prefix}ratio_variance"
        self.people = f"{prefix}reportable" if reports.is_flow else reports.of
        self.accumulates = reports.is_flow and reports.stay is None
        self.states = [*self._waits, self.people] if reports.is_flow else []
        if reports.drift is not None:
            self.states += [self._ratio, self._variance]

    def start(self, x: States, theta: Parameters, flow: Any, growth: Any) -> None:
        """Fill the delays as if steady growth had led up to `flow`, which is the first step's."""
        reports = self.reports
        leaving = flow = flow * np.exp(-growth) if reports.is_flow else None
        for state in self._waits:
            leaving = leaving * reports.stage_gain(x, theta, growth)
            x[state] = leaving * self._wait(x, theta)
        if reports.is_flow:
            x[self.people] = 0.0 if self.accumulates else flow * reports.gain(x, theta, growth)
        if reports.drift is not None:
            x[self._ratio], x[self._variance] = value_of(reports.ratio, x, theta), UNKNOWN_RATIO

    def step(self, x: States, theta: Parameters, flow: Any) -> None:
        reports = self.reports
        if self._waits:
            release = 1 / (1 + self._wait(x, theta))
            for state in self._waits:
                x[state] += flow
                flow = x[state] * release
                x[state] -= flow
        if reports.stay is not None:
            x[self.people] *= 1 - 1 / np.maximum(value_of(reports.stay, x, theta), 1.0)
        if reports.is_flow:
            x[self.people] += flow
        if reports.drift is not None:
            variance = x[self._variance] + np.square(value_of(reports.drift, x, theta))
            x[self._variance] = np.minimum(variance, UNKNOWN_RATIO, out=variance)

    def log_likelihood(self, x: States, theta: Parameters, y: float) -> Floats:
        density = negbin_logpdf(y, self._mean(x, theta), self._size(x, theta))
        outlier = self._outlier(x, theta)
        return density if outlier is None else logaddexp(density, outlier)

    def observe(self, x: States, theta: Parameters, rng: Rng) -> Floats:
        return rng.negbin(self._mean(x, theta), self._size(x, theta))

    def assimilate(self, x: States, theta: Parameters, y: Any) -> None:
        """The gamma–Poisson update of the ratio, with an overdispersed count worth less."""
        mean, variance = self._mean(x, theta), x[self._variance]
        worth = variance / (1 + value_of(self.reports.dispersion, x, theta) * (mean + y) / 2)
        if (outlier := self._outlier(x, theta)) is not None:
            density = negbin_logpdf(y, mean, self._size(x, theta))
            worth *= exp(density - logaddexp(density, outlier))
        seen = 1 + worth * y
        x[self._ratio] *= seen / (1 + worth * mean)
        variance /= seen

    def _wait(self, x: States, theta: Parameters) -> Any:
        return value_of(self.reports.delay or 0.0, x, theta) / self.reports.stages

    def _outlier(self, x: States, theta: Parameters) -> Any:
        if self.reports.outlier is None:
            return None
        density = value_of(self.reports.outlier, x, theta)
        return None if isinstance(density, float) and density == -np.inf else density

    def _mean(self, x: States, theta: Parameters) -> Floats:
        reports = self.reports
        ratio = value_of(reports.ratio, x, theta) if reports.drift is None else x[self._ratio]
        mean: Floats = x[self.people] * (ratio * value_of(reports.share, x, theta))
        mean += LEAST_MEAN
        return mean

    def _size(self, x: States, theta: Parameters) -> Any:
        dispersion = value_of(self.reports.dispersion, x, theta)
        if self.reports.drift is not None:
            dispersion = dispersion + x[self._variance]
        return 1 / (dispersion + 1e-30)


def observed(
    signals: Mapping[str, ReportingProcess], *, states: Sequence[str], **parts: Any
) -> Model:
    """A model of the given states and other parts, seen through the signals."""
    named = signals.items()
    return Model(
        states=[*states, *(state for _, each in named for state in each.states)],
        log_likelihood={name: each.log_likelihood for name, each in named},
        observe={name: each.observe for name, each in named},
        accumulators={each.people: name for name, each in named if each.accumulates},
        assimilate={n: each.assimilate for n, each in named if each.reports.drift is not None},
        **parts,
    )
