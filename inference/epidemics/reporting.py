"""How an epidemic is seen: a share of one flow or compartment, late and with noise."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, get_args

import numpy as np

from osmc.inference.epidemics.likelihoods import likelihood_of
from osmc.inference.model.definition import Model
from osmc.inference.model.namespaces import Parameters, States, Term, nearest_name, value_of
from osmc.inference.model.signals import SignalKind, SignalSpec


@dataclass(frozen=True)
class Reports:
    """A signal that follows a flow, such as "E -> I", or a compartment, such as "I".

    Each quantity is a number, the name of a parameter, or a function of `x` and `theta`.

    Attributes:
        ratio: The signal for each person in the flow or the compartment. For a share, its odds.
        dispersion: A count's variance is `mean + dispersion · mean²`. For the other kinds, it is
            the variance of the logarithm of the value, or of its odds.
        delay: The mean steps from the flow to the report, spread over `stages` geometric waits.
        stay: If given, the count is of those who have arrived and not left, after this mean stay.
        drift: If given, the SD of the log ratio's change in a step. The ratio is then learned from
            the counts as they come, and `ratio` is only a first guess.
        share: Scales one count, as a day of the week does, and leaves the ratio alone.
        outlier: The log-density of the count if it has nothing to do with the epidemic.
        kind: "incident" for counts, "positivity" for counts out of a denominator, or "proportion",
            "percent", "rate" or "concentration". The rest is for kinds other than counts.
        floor: The worth of one case, or of its odds. Values near it are as noisy as small counts.
        scale: A typical value, which stands in until the first one sets a drifting ratio.
        elasticity: The power of the people that a signal with a drifting ratio follows.
        own_noise: Whether the dispersion is learned as values come, with `dispersion` as a guess.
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
    kind: SignalKind = "incident"
    floor: Term = 0.0
    scale: Term | None = None
    elasticity: Term | None = None
    own_noise: bool = False

    def __post_init__(self) -> None:
        if self.kind not in (kinds := get_args(SignalKind)):
            raise ValueError(f'There is no kind "{self.kind}". {nearest_name(self.kind, kinds)}')
        if self.signal.is_count and (self.floor or self.scale or self.elasticity or self.own_noise):
            raise ValueError("floor, scale, elasticity and own_noise are not for counts. Set kind.")
        if self.dispersion == 0 and not (self.signal.is_count or self.kind == "positivity"):
            raise ValueError(f"A {self.kind} has no noise but its dispersion, so give it one.")
        if not isinstance(self.stages, int) or self.stages < 1:
            raise ValueError(f"stages must be a whole number from 1 up, not {self.stages!r}.")
        if not self.is_flow and (self.delay is not None or self.stay is not None):
            raise ValueError(
                f'A delay or a stay needs a flow, such as "E -> I", and "{self.of}" is not one.'
            )

    @property
    def signal(self) -> SignalSpec:
        return SignalSpec("", self.kind)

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
        self.people = f"{prefix}reportable" if reports.is_flow else reports.of
        self._is_sample = reports.kind == "concentration" and reports.stay is None
        self.accumulates = reports.is_flow and reports.stay is None and not self._is_sample
        # A share is a mean over its period, and so needs the period's length.
        self._steps = f"{prefix}steps" if self.accumulates and reports.signal.is_share else None
        self.accumulators = [*filter(None, [self.people, self._steps])] * self.accumulates
        self.likelihood = likelihood_of(prefix, reports, self._seen)
        self.states = [*self._waits, self.people] if reports.is_flow else []
        self.states += [*self.accumulators[1:], *self.likelihood.states]

    def start(self, x: States, theta: Parameters, flow: Any, growth: Any) -> None:
        """Fill the delays as if steady growth had led up to `flow`, which is the first step's."""
        reports = self.reports
        leaving = flow = flow * np.exp(-growth) if reports.is_flow else None
        for state in self._waits:
            leaving = leaving * reports.stage_gain(x, theta, growth)
            x[state] = leaving * self._wait(x, theta)
        if reports.is_flow:
            x[self.people] = 0.0 if self.accumulates else flow * reports.gain(x, theta, growth)
        if self._steps:
            x[self._steps] = 0.0
        self.likelihood.start(x, theta)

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
        if self._is_sample and reports.is_flow:
            x[self.people] = flow * 1.0  # a copy, since every site is given the same flow
        elif reports.is_flow:
            x[self.people] += flow
        if self._steps:
            x[self._steps] += 1.0
        self.likelihood.step(x, theta)

    def _seen(self, x: States) -> Any:
        return x[self.people] / np.maximum(x[self._steps], 1.0) if self._steps else x[self.people]

    def _wait(self, x: States, theta: Parameters) -> Any:
        return value_of(self.reports.delay or 0.0, x, theta) / self.reports.stages


def observed(
    signals: Mapping[str, ReportingProcess], *, states: Sequence[str], **parts: Any
) -> Model:
    """A model of the given states and other parts, seen through the signals."""
    named = signals.items()
    likelihoods = {name: each.likelihood for name, each in named}
    read = {name: v for each in likelihoods.values() for name, v in each.covariates.items()}
    return Model(
        states=[*states, *(state for _, each in named for state in each.states)],
        log_likelihood={name: each.log_density for name, each in likelihoods.items()},
        observe={name: each.draw for name, each in likelihoods.items()},
        accumulators={state: name for name, each in named for state in each.accumulators},
        assimilate={name: each.assimilate for name, each in likelihoods.items() if each.states},
        kinds={name: each.reports.kind for name, each in named},
        covariates=read | dict(parts.pop("covariates", {})),
        **parts,
    )
