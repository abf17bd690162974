"""The built-in compartment models, with drifting transmission, importation and waning.

They step daily. Each wait is geometric with exactly the mean that its parameter states, so the
mean generation time is `latent_days + infectious_days`, and the epidemic grows just when Rt > 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from osmc.inference.epidemics.compartments import compartment_model
from osmc.inference.epidemics.drivers import Drivers
from osmc.inference.epidemics.imported import ARRIVALS, Imported, local_share
from osmc.inference.epidemics.reporting import Reports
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
from osmc.inference.model.functions import exp, log
from osmc.inference.model.namespaces import Parameters, States, Term
from osmc.inference.model.rng import Rng
from osmc.inference.model.roles import TRANSMISSION_CHANGE
from osmc.inference.model.signals import IMPORTED, SignalSpec
from osmc.inference.priors.distributions import beta, lognormal, uniform

Structure = Literal["sir", "seir", "seair"]

ARRIVING = "-> imported_infectious"


def _chance(days: Any) -> Any:
    return 1 / np.maximum(days, 1.000001)


def _rate(days: Any) -> Any:
    return -np.log1p(-_chance(days))


@dataclass(frozen=True)
class _DailyEpidemic:
    structure: Structure
    size: Size
    first: Reports
    drivers: Drivers
    imported: Imported | None

    def flows(self) -> dict[str, Term]:
        def recovery(x: States, theta: Parameters) -> Any:
            return _rate(theta.infectious_days)

        infected, removed = "I" if self.structure == "sir" else "E", "R" if self.size else ""
        flows: dict[str, Term] = {f"{'S' if self.size else ''} -> {infected}": self.force}
        if self.structure == "seir":
            flows["E -> I"] = lambda x, theta: _rate(theta.latent_days)
        if self.structure == "seair":
            flows["E -> I"] = lambda x, theta: _rate(theta.latent_days) * (1 - theta.asymptomatic)
            flows["E -> A"] = lambda x, theta: _rate(theta.latent_days) * theta.asymptomatic
            flows[f"A -> {removed}"] = recovery
        flows[f"I -> {removed}"] = recovery
        if self.size and self.structure != "sir":
            flows["R -> S"] = lambda x, theta: _rate(theta.immunity_days)
        if self.imported:
            flows[ARRIVING] = lambda x, theta: np.minimum(x.imported_rate, MOST_INFECTIONS)
            flows["imported_infectious ->"] = recovery
        return flows

    def force(self, x: States, theta: Parameters) -> Any:
        """The rate for each susceptible; with no population, the infections in a day."""
        infectious, scale = x.I, _chance(theta.infectious_days)
        if self.structure == "seair":
            share, strength = theta.asymptomatic, theta.asymptomatic_infectiousness
            infectious, scale = x.I + strength * x.A, scale / (1 - share + share * strength)
        if self.imported:
            weight = theta.imported_infectiousness
            if self.structure == "seair":  # each who has symptoms comes with some who have none
                weight = weight * (1 + strength * share / (1 - share))
            infectious = infectious + weight * x.imported_infectious
        force = self._transmission(x, theta) * infectious
        people = theta.modelled_people if self.size else 1.0
        force *= scale * (1 + theta.transmission_change) / people
        force += theta.imports / people
        return force if self.size else np.minimum(force, MOST_INFECTIONS, out=force)

    def infections(self, x: States, theta: Parameters) -> Any:
        force = self.force(x, theta)
        return -np.expm1(-force) * x.S if self.size else force

    def rt(self, x: States, theta: Parameters) -> Any:
        transmission = self._transmission(x, theta)
        return transmission * x.S * (1 / theta.modelled_people) if self.size else transmission

    def _transmission(self, x: States, theta: Parameters) -> Any:
        return driven(x, theta, self.drivers, sum(self._waits(theta)))

    def _waits(self, theta: Parameters) -> list[Any]:
        return [theta.infectious_days, *([] if self.structure == "sir" else [theta.latent_days])]

    def rt_step_error(self, x: States, theta: Parameters) -> Any:
        """About how far Rt is from what it would be if people were infected at any hour.

        Nobody here infects others on their own first day, so a given growth needs a higher Rt. And
        a day's infections use up susceptibles, which Rt takes to be fixed for that day.
        """
        rt, smooth = self.rt(x, theta), 1.0
        growth = self._growth(rt, theta)
        for wait in self._waits(theta):
            smooth = smooth * np.maximum(1 + growth * wait, 0)
        return np.abs(rt - smooth) + (rt * self.force(x, theta) if self.size else 0)

    def growth_rate(self, x: States, theta: Parameters) -> Any:
        return self._growth(self.rt(x, theta), theta)

    def _growth(self, rt: Any, theta: Parameters) -> Any:
        """The log of the leading eigenvalue of a day's step."""
        ending = _chance(theta.infectious_days)
        if self.structure == "sir":
            return log(1 + ending * (rt - 1))
        onset = _chance(theta.latent_days)
        root = np.sqrt(np.square(onset - ending) + 4 * onset * ending * rt)
        return log(1 + (root - onset - ending) / 2)

    def initial(self, x: States, theta: Parameters, rng: Rng) -> None:
        """Start in steady growth or decline, at about the size that `first_count` suggests."""
        noise, share = exp(FIRST_RT_SIGMA * rng.normal()), 1.0
        count = rng.gamma(theta.first_count + 0.5) * exp(FIRST_COUNT_SIGMA * rng.normal())
        if self.imported:
            self.imported.start(x, theta, rng)
            x.imported_infectious = rng.poisson(x.imported_rate * theta.infectious_days)
            level = count / (theta[str(self.first.ratio)] * self.first.gain(x, theta, 0.0))
            share = local_share(x, theta, level)
        # The more of the cases are imported, the less `r0` says about their growth.
        growth = self._growth(theta.r0**share * noise, theta)
        rt, ending = theta.r0**share * noise * share, _chance(theta.infectious_days)
        onsets = count / (theta[str(self.first.ratio)] * self.first.gain(x, theta, growth))
        seen = 1 - theta.asymptomatic if self.structure == "seair" else 1.0
        means = {"I": onsets / np.maximum(np.expm1(growth) + ending, 0.01)}
        if self.structure != "sir":
            means["E"] = onsets / (seen * _chance(theta.latent_days))
        if self.structure == "seair":
            means["A"] = means["I"] * (1 - seen) / seen
        if not self.size:
            x.transmission = rt
            for name, mean in means.items():
                x[name] = rng.poisson(mean)
            return
        room = np.minimum(0.5 * theta.modelled_people / sum(means.values()), 1.0)
        x.S = theta.modelled_people
        for name, mean in means.items():
            x[name] = np.minimum(rng.poisson(mean * room), x.S)
            x.S -= x[name]
        x.R = np.rint(x.S * theta.immune)
        x.S -= x.R
        x.transmission = rt * theta.modelled_people / np.maximum(x.S, 1.0)


def seir_prior(
    structure: Structure, size: Size, signals: Sequence[SignalSpec], imported: Imported | None
) -> dict[str, Any]:
    prior = transmission_prior(bool(imported))
    if structure == "sir":
        prior["infectious_days"] = lognormal(5.0, 0.15, low=1.0)
    else:
        prior["latent_days"] = lognormal(2.5, 0.2, low=1.0)
        prior["infectious_days"] = lognormal(2.5, 0.2, low=1.0)
    if structure == "seair":
        prior["asymptomatic"] = beta(6, 10)
        prior["asymptomatic_infectiousness"] = uniform(0.2, 0.8)
    if size:
        prior["immune"] = 0.0
        if structure != "sir":
            prior["immunity_days"] = lognormal(300.0, 0.4, low=1.0)
    return prior | signal_priors(signals, size) | (imported.prior(size) if imported else {})


def seir_model(
    structure: Structure,
    size: Size,
    signals: Sequence[SignalSpec],
    drivers: Drivers,
    imported: Imported | None,
) -> Model:
    onset = "E -> I" if structure != "sir" else "S -> I" if size else "-> I"
    reports = signal_reports(signals, onset, drivers.bump)
    epidemic = _DailyEpidemic(structure, size, next(iter(reports.values())), drivers, imported)
    flows, covariates = epidemic.flows(), signal_covariates(signals)
    drifts = {"transmission": TRANSMISSION}
    if imported:
        reports[IMPORTED] = imported.reports(ARRIVING, drivers.bump)
        drifts["imported_rate"] = ARRIVALS
        covariates |= imported.covariates()
    model = compartment_model(
        flows=flows,
        noise={next(iter(flows)): "transmission_noise"},
        initial=epidemic.initial,
        reports=reports,
        drifts=drifts,
        rt=epidemic.rt,
        derived={
            "growth_rate": epidemic.growth_rate,
            "infections": epidemic.infections,
            "rt_step_error": epidemic.rt_step_error,
        },
        prior=seir_prior(structure, size, signals, imported) | drivers.prior(),
        covariates=covariates | {TRANSMISSION_CHANGE: 0.0},
    )

    def transition(x: States, theta: Parameters, t: int, rng: Rng) -> None:
        if theta.days_ahead:
            fade_surge(x, theta, epidemic.rt(x, theta))
        step_parent(x, theta, rng, drivers)
        model.transition(x, theta, t, rng)

    return drivers.attach(replace(model, transition=transition))
