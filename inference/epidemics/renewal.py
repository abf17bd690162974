"""The renewal model: a day's infections are Rt times past ones, weighted by the generation time.

Rt is the instantaneous reproduction number, and moves as it does in the compartment models.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import stats

from osmc.inference.arrays import Floats
from osmc.inference.epidemics.convolution import Convolution
from osmc.inference.epidemics.delays import LONGEST_DAYS, NEGLIGIBLE, DelaySpec, daily_probabilities
from osmc.inference.epidemics.drivers import Drivers
from osmc.inference.epidemics.imported import ARRIVALS, Imported, local_share, split_imported
from osmc.inference.epidemics.reporting import ReportingProcess, observed
from osmc.inference.epidemics.signals import (
    MOST_INFECTIONS,
    Size,
    signal_covariates,
    signal_priors,
    signal_reports,
)
from osmc.inference.epidemics.transmission import (
    FIRST_COUNT_SIGMA,
    FIRST_RT_SIGMA,
    TRANSMISSION,
    driven,
    fade_surge,
    step_parent,
    transmission_prior,
)
from osmc.inference.model.definition import Model
from osmc.inference.model.functions import exp, expm1
from osmc.inference.model.namespaces import Parameters, States
from osmc.inference.model.rng import Rng
from osmc.inference.model.roles import TRANSMISSION_CHANGE
from osmc.inference.model.signals import IMPORTED, SignalSpec
from osmc.inference.priors.distributions import lognormal

GENERATION_TIME = "generation_time"
DEFAULT_GENERATION_TIME = "gamma(mean=lognormal(median=5, sigma=0.14), sd=2.7)"
"""That of the default SEIR model."""
USUAL_GENERATION_DAYS = 5.0
"""The priors suit this. With a longer one, the same growth needs a larger Rt."""
LATENT_DAYS, LATENT_STAGES = 2.5, 2
"""What a delay from infection adds to a signal's usual one, which is from becoming infectious."""


class Timing(NamedTuple):
    """The generation time, and the delay from infection for those signals that are given one."""

    generation_time: DelaySpec = DEFAULT_GENERATION_TIME
    delays: tuple[tuple[str, DelaySpec], ...] = ()

    @classmethod
    def of(cls, generation_time: DelaySpec | None, delays: Mapping[str, DelaySpec] | None) -> Self:
        """In a form that can be hashed."""

        def frozen(spec: DelaySpec) -> DelaySpec:
            return spec if isinstance(spec, str) or not np.ndim(spec) else tuple(spec)

        generations = DEFAULT_GENERATION_TIME if generation_time is None else generation_time
        named = sorted((delays or {}).items())
        return cls(frozen(generations), tuple((name, frozen(spec)) for name, spec in named))


@dataclass(frozen=True)
class _RenewalEpidemic:
    size: Size
    drivers: Drivers
    imported: Imported | None
    generations: Convolution
    delays: Mapping[str, Convolution]
    signals: Mapping[str, ReportingProcess]

    @property
    def stretch(self) -> float:
        by_day = self.generations.probabilities
        return max(round(float(by_day @ np.arange(len(by_day))) / USUAL_GENERATION_DAYS, 1), 1.0)

    def rt(self, x: States, theta: Parameters) -> Any:
        transmission = self._transmission(x, theta)
        return transmission * x.S * (1 / theta.modelled_people) if self.size else transmission

    def growth_rate(self, x: States, theta: Parameters) -> Any:
        return self.generations.weights(theta).growth(self.rt(x, theta))

    def infections(self, x: States, theta: Parameters) -> Any:
        force = self._force(x, theta)
        return -np.expm1(-force) * x.S if self.size else force

    def rt_step_error(self, x: States, theta: Parameters) -> Any:
        """A day's infections use up susceptibles, which Rt takes to be fixed for that day."""
        return self.rt(x, theta) * self._force(x, theta) if self.size else 0.0

    def _transmission(self, x: States, theta: Parameters) -> Any:
        return driven(x, theta, self.drivers, self.generations.mean(theta) if self.drivers else 0)

    def _force(self, x: States, theta: Parameters) -> Any:
        """The rate for each susceptible; with no population, the infections in a day."""
        transmission = self._transmission(x, theta) * (1 + theta.transmission_change)
        force = transmission * x[self.generations.states[0]] + theta.imports
        if self.size:
            return force * (1 / theta.modelled_people)
        return np.minimum(force, MOST_INFECTIONS)

    def transition(self, x: States, theta: Parameters, t: int, rng: Rng) -> None:
        if theta.days_ahead:
            fade_surge(x, theta, self.rt(x, theta), self.stretch)
        step_parent(x, theta, rng, self.drivers)
        TRANSMISSION.step("transmission", x, theta, rng)
        variance = np.log1p(np.square(theta.transmission_noise))
        force = self._force(x, theta) * exp(rng.normal(-variance / 2, np.sqrt(variance)))
        if self.size:
            local = rng.binomial(x.S, -expm1(-force))
            x.S += rng.binomial(theta.modelled_people - x.S, 1 / np.maximum(theta.immunity_days, 1))
            x.S -= local
        else:
            local = rng.poisson(force)
        infectious = arrivals = local
        if self.imported:
            ARRIVALS.step("imported_rate", x, theta, rng)
            arrivals = rng.poisson(np.minimum(x.imported_rate, MOST_INFECTIONS))
            infectious = local + theta.imported_infectiousness * arrivals
        self.generations.step(x, theta, infectious)
        for name, signal in self.signals.items():
            flow = arrivals if self.imported and name == IMPORTED else local
            delay = self.delays.get(name)
            signal.step(x, theta, delay.step(x, theta, flow) if delay else flow)

    def initial(self, x: States, theta: Parameters, rng: Rng) -> None:
        """Start in steady growth or decline, at about the size that `first_count` suggests."""
        name, first = next(iter(self.signals.items()))
        count = rng.gamma(theta.first_count + 0.5) * exp(FIRST_COUNT_SIGMA * rng.normal())
        local, share = count / theta[str(first.reports.ratio)], 1.0
        if self.imported:
            self.imported.start(x, theta, rng)
            share = local_share(x, theta, local / first.reports.gain(x, theta, 0.0))
        rt = theta.r0**share * exp(FIRST_RT_SIGMA * rng.normal())
        generations = self.generations.weights(theta)
        growth = generations.growth(rt, steps=1)
        local /= first.reports.gain(x, theta, growth)
        if name in self.delays:
            local /= self.delays[name].weights(theta).gain(growth)
        x.transmission = rt * share
        if self.size:
            # The last generation is no longer susceptible, and is at most half of the people.
            days = generations.mean * generations.gain(growth / 2)
            local = np.minimum(local, 0.5 * theta.modelled_people / days)
            x.S = np.rint((theta.modelled_people - local * days) * (1 - theta.immune))
            x.transmission *= theta.modelled_people / np.maximum(x.S, 1.0)
        self.generations.start(x, theta, local / share, growth)
        for name, signal in self.signals.items():
            is_imported = self.imported and name == IMPORTED
            flow, rate = (x.imported_rate, 0.0) if is_imported else (local, growth)
            delay = self.delays.get(name)
            signal.start(x, theta, delay.start(x, theta, flow, rate) if delay else flow, rate)


def _given_delays(
    signals: Sequence[SignalSpec], imported: Imported | None, timing: Timing
) -> dict[str, tuple[str, DelaySpec]]:
    """For each signal that has a delay from `timing`: whose it is, and the delay."""
    given, owners = dict(timing.delays), {signal.name: signal.name for signal in signals}
    if imported:
        owners[IMPORTED] = IMPORTED if IMPORTED in given else imported.counted_as
    return {name: (owner, given[owner]) for name, owner in owners.items() if owner in given}


def renewal_model(
    size: Size,
    signals: Sequence[SignalSpec],
    drivers: Drivers,
    imported: Imported | None,
    timing: Timing,
) -> Model:
    reports = signal_reports(signals, "-> infections", drivers.bump)
    covariates, priors = signal_covariates(signals), signal_priors(signals, size)
    if imported:
        reports[IMPORTED] = imported.reports("-> arrivals", drivers.bump)
        covariates, priors = covariates | imported.covariates(), priors | imported.prior(size)
    delays = {
        name: Convolution(name, f"{owner}_delay", spec)
        for name, (owner, spec) in _given_delays(signals, imported, timing).items()
    }
    for name, each in reports.items():
        usual = priors.pop(f"{name}_delay", None)
        if name in delays:
            reports[name] = replace(each, delay=None)
            priors |= delays[name].priors
            continue
        reports[name] = replace(each, stages=each.stages + LATENT_STAGES)
        if usual:
            priors[f"{name}_delay"] = _from_infection(usual)
    processes = {name: ReportingProcess(f"{name}_", each) for name, each in reports.items()}
    generations = Convolution("infectiousness", GENERATION_TIME, timing.generation_time, 1)
    epidemic = _RenewalEpidemic(size, drivers, imported, generations, delays, processes)
    prior = transmission_prior(bool(imported), epidemic.stretch) | generations.priors
    prior |= {"immune": 0.0, "immunity_days": lognormal(300.0, 0.4, low=1.0)} if size else {}
    due = [state for each in (generations, *delays.values()) for state in each.states]
    model = observed(
        processes,
        states=["transmission", *["S"] * bool(size), *["imported_rate"] * bool(imported), *due],
        internal=due,
        initial=epidemic.initial,
        transition=epidemic.transition,
        rt=epidemic.rt,
        derived={
            "growth_rate": epidemic.growth_rate,
            "infections": epidemic.infections,
            "rt_step_error": epidemic.rt_step_error,
        },
        prior=prior | priors | drivers.prior(),
        covariates=covariates | {TRANSMISSION_CHANGE: 0.0},
        step_days=1,
    )
    return drivers.attach(model)


def _from_infection(usual: Any) -> Any:
    """The usual log-normal prior of a mean delay, with a later median."""
    return lognormal(round(float(usual.median()), 6) + LATENT_DAYS, usual.args[0])


def delays_used(
    signals: Sequence[SignalSpec], timing: Timing, prior: Mapping[str, Any]
) -> dict[str, tuple[DelaySpec | None, Floats]]:
    """Each signal's delay as given, or None, and its probabilities at the prior's medians."""
    local, imported = split_imported(signals)
    given = _given_delays(local, imported, timing)
    used: dict[str, tuple[DelaySpec | None, Floats]] = {}
    for signal in signals:
        if signal.name in given:
            _, spec = given[signal.name]
            used[signal.name] = spec, daily_probabilities(spec)
            continue
        owner = imported.counted_as if imported and signal.name == IMPORTED else signal.name
        entry, stages = prior[f"{owner}_delay"], signal.lag.stages + LATENT_STAGES
        mean = entry.median() if hasattr(entry, "median") else entry
        waits = stats.nbinom(stages, stages / (stages + mean))
        used[signal.name] = None, waits.pmf(np.arange(min(waits.isf(NEGLIGIBLE), LONGEST_DAYS) + 1))
    return used
