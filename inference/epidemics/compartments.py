"""Stochastic compartment models, built from their flows.

In a step of length dt, each person leaves a compartment with probability 1 − exp(−dt · Σ rates), by
one of its exits in proportion to their rates. Every flow is drawn from the state at the step's
start, so the order in which flows are written does not matter.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from osmc.inference.arrays import Floats
from osmc.inference.epidemics.reporting import ReportingProcess, Reports, observed
from osmc.inference.model.definition import SOLE_SIGNAL, Initial, Model, Quantity
from osmc.inference.model.functions import exp, expm1, log
from osmc.inference.model.namespaces import Parameters, States, Term, nearest_name, value_of
from osmc.inference.model.rng import Rng
from osmc.inference.model.roles import Roles
from osmc.inference.priors.transform import Prior


@dataclass(frozen=True)
class Drift:
    """A positive quantity whose logarithm takes a random walk.

    Attributes:
        start: Its first value, which a function given as `initial` may overwrite.
        volatility: The SD of the logarithm's change in a step.
        towards: If given, the walk is drawn back to this value, over about `reversion` steps.
    """

    start: Term
    volatility: Term
    towards: Term | None = None
    reversion: Term = 30.0

    def step(self, name: str, x: States, theta: Parameters, rng: Rng) -> None:
        change = rng.normal(0.0, value_of(self.volatility, x, theta))
        if self.towards is not None:
            gap = log(x[name] * (1 / value_of(self.towards, x, theta)))
            gap *= np.expm1(-1 / value_of(self.reversion, x, theta))
            change += gap
        x[name] *= exp(change)


class _Flow(NamedTuple):
    source: str
    target: str


def _flow(text: str) -> _Flow:
    ends = [end.strip() for end in text.split("->")]
    if len(ends) != 2 or ends[0] == ends[1] or not all(e.isidentifier() for e in ends if e):
        raise ValueError(
            f'"{text}" is not a flow. Write "S -> I", or "-> S" for arrivals, or "I ->" for exits.'
        )
    return _Flow(*ends)


class _Dynamics:
    def __init__(
        self,
        flows: Mapping[str, Term],
        initial: Mapping[str, Term] | Initial,
        reports: Mapping[str, Reports],
        drifts: Mapping[str, Drift],
        *,
        noise: Mapping[str, Term],
        substeps: int,
        growth: Term,
    ) -> None:
        self._rates = {_flow(text): rate for text, rate in flows.items()}
        if len(self._rates) < len(flows):
            raise ValueError("A flow is written twice. Add its rates together.")
        self.compartments = list(dict.fromkeys(end for flow in self._rates for end in flow if end))
        self._exits: dict[str, list[_Flow]] = {}
        for flow in self._rates:
            self._exits.setdefault(flow.source, []).append(flow)
        self._noise = {_flow(text): sd for text, sd in noise.items()}
        for text in noise:
            if _flow(text) not in self._rates:
                hint = nearest_name(text, flows)
                raise ValueError(f'noise names "{text}", which is no flow. {hint}')
        self._initial, self._drifts = initial, drifts
        self._substeps, self._growth = substeps, growth
        self.signals = {
            name: ReportingProcess("" if name == SOLE_SIGNAL else f"{name}_", each)
            for name, each in reports.items()
        }
        self._sources = [_flow(each.of) if each.is_flow else None for each in reports.values()]
        for each, source in zip(reports.values(), self._sources, strict=True):
            if source not in self._rates and each.of not in self.compartments:
                hint = nearest_name(each.of, [*flows, *self.compartments])
                raise ValueError(f'There is no flow or compartment "{each.of}" to report. {hint}')
        for name in initial if isinstance(initial, Mapping) else ():
            if name not in self.compartments:
                hint = nearest_name(name, self.compartments)
                raise ValueError(f'initial names "{name}", which no flow has. {hint}')

    def initial(self, x: States, theta: Parameters, rng: Rng) -> None:
        for name in self.compartments:
            x[name] = 0.0
        for name, drift in self._drifts.items():
            x[name] = value_of(drift.start, x, theta)
        if isinstance(self._initial, Mapping):
            for name, term in self._initial.items():
                x[name] = np.rint(value_of(term, x, theta))
        else:
            self._initial(x, theta, rng)
        growth = value_of(self._growth, x, theta)
        for signal, flow in zip(self.signals.values(), self._sources, strict=True):
            signal.start(x, theta, self._expected(flow, x, theta) if flow else None, growth)

    def transition(self, x: States, theta: Parameters, t: int, rng: Rng) -> None:
        for name, drift in self._drifts.items():
            drift.step(name, x, theta, rng)
        moved = self._substep(x, theta, rng)
        for _ in range(self._substeps - 1):
            for flow, people in self._substep(x, theta, rng).items():
                moved[flow] += people
        for signal, source in zip(self.signals.values(), self._sources, strict=True):
            signal.step(x, theta, moved[source] if source else None)

    def _expected(self, flow: _Flow, x: States, theta: Parameters) -> Any:
        """The flow in a whole step, were the compartments to stay as they are."""
        rate = value_of(self._rates[flow], x, theta)
        if not flow.source:
            return rate
        total = sum(value_of(self._rates[each], x, theta) for each in self._exits[flow.source])
        leaving = -np.expm1(-total / self._substeps) * self._substeps
        return x[flow.source] * leaving * rate / np.maximum(total, 1e-300)

    def _rate(self, flow: _Flow, x: States, theta: Parameters, rng: Rng) -> Any:
        rate = value_of(self._rates[flow], x, theta)
        if flow not in self._noise:
            return rate
        variance = np.log1p(np.square(value_of(self._noise[flow], x, theta)) * self._substeps)
        factor = exp(rng.normal(-variance / 2, np.sqrt(variance)))
        factor *= rate
        return factor

    def _substep(self, x: States, theta: Parameters, rng: Rng) -> dict[_Flow, Floats]:
        moved: dict[_Flow, Floats] = {}
        dt = 1 / self._substeps
        for source, exits in self._exits.items():
            rates = [self._rate(flow, x, theta, rng) for flow in exits]
            if not source:
                moved |= {f: rng.poisson(rate * dt) for f, rate in zip(exits, rates, strict=True)}
                continue
            leaving = rng.binomial(x[source], -expm1(sum(rates[1:], rates[0]) * -dt))
            for index, flow in enumerate(exits[:-1]):
                rest = np.maximum(sum(rates[index + 1 :], rates[index]), 1e-300)
                moved[flow] = rng.binomial(leaving, rates[index] / rest)
                leaving -= moved[flow]
            moved[exits[-1]] = leaving
        for (source, target), people in moved.items():
            if source:
                x[source] -= people
            if target:
                x[target] += people
        return moved


def compartment_model(
    *,
    flows: Mapping[str, Term],
    initial: Mapping[str, Term] | Initial,
    reports: Reports | Mapping[str, Reports],
    drifts: Mapping[str, Drift] | None = None,
    noise: Mapping[str, Term] | None = None,
    rt: Quantity | None = None,
    derived: Mapping[str, Quantity] | None = None,
    substeps: int = 1,
    step_days: int = 1,
    prior: Prior | None = None,
    covariates: Mapping[str, float] | None = None,
    roles: Roles | None = None,
) -> Model:
    """A `Model` from its flows. A rate is a number, a name, or a function of `x` and `theta`.

    Args:
        flows: For "S -> I" and "I ->", the rate for each person in a step. For "-> S", the mean
            number of arrivals.
        initial: The people in each compartment, worked out in order and rounded; the others start
            empty. Or a function `initial(x, theta, rng)`.
        reports: What is observed; for several signals, a mapping by name.
        drifts: Quantities that vary in time, read as `x.name`.
        noise: For some flows, the relative SD of a step's rate around its mean, as from weather
            or superspreading. Unlike a drift, it is forgotten by the next step.
        substeps: The parts into which a step is cut. More come closer to continuous time.
        step_days: The days in a step, where observations have dates.
    """
    if not isinstance(substeps, int) or substeps < 1:
        raise ValueError(f"substeps must be a whole number from 1 up, not {substeps!r}.")
    named = reports if isinstance(reports, Mapping) else {SOLE_SIGNAL: reports}
    drifts, derived = drifts or {}, derived or {}
    noise, growth = noise or {}, derived.get("growth_rate", 0.0)
    dynamics = _Dynamics(
        flows, initial, named, drifts, noise=noise, substeps=substeps, growth=growth
    )
    return observed(
        dynamics.signals,
        states=[*dynamics.compartments, *drifts],
        initial=dynamics.initial,
        transition=dynamics.transition,
        rt=rt,
        derived=derived,
        prior=prior,
        covariates=covariates or {},
        step_days=step_days,
        roles=roles or Roles(),
    )
