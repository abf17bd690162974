"""How transmission moves in the daily models.

The state `transmission` is the reproduction number that would hold if all were susceptible.
"""

from typing import Any

import numpy as np

from osmc.inference.epidemics.compartments import Drift
from osmc.inference.epidemics.drivers import Drivers
from osmc.inference.model.functions import exp, log
from osmc.inference.model.namespaces import Parameters, States
from osmc.inference.model.rng import Rng
from osmc.inference.priors.distributions import loglaplace, lognormal

FIRST_RT_SIGMA = 0.4
FIRST_COUNT_SIGMA = 0.4
PARENT_PERSISTENCE = 0.65
SURGE_RT, SURGE_DAYS = 1.5, 12
"""In a forecast, what lifts Rt above this and transmission above `r0` fades over these days."""


TRANSMISSION = Drift("r0", "volatility", "r0", "reversion_days")


def transmission_prior(has_imports: bool, stretch: float = 1.0) -> dict[str, Any]:
    """`stretch` scales log Rt. Imported cases can keep up an epidemic whose Rt is far below 1."""
    return {
        "r0": loglaplace(1.1, (0.5 if has_imports else 0.2) * stretch),
        "volatility": lognormal(0.04, 0.7),
        "reversion_days": lognormal(30.0, 0.6),
        "transmission_noise": lognormal(0.15, 0.7),
        "imports": lognormal(0.3, 1.0),
    }


def driven(x: States, theta: Parameters, drivers: Drivers, generation_days: Any) -> Any:
    """Transmission, with what the drivers add to growth."""
    if not drivers:
        return x.transmission
    growth = drivers.calendar(theta)
    if drivers.parent:
        growth = growth + theta.parent_weight * x.parent_growth
    return x.transmission * exp(growth * generation_days / 7)


def fade_surge(x: States, theta: Parameters, rt: Any, stretch: float = 1.0) -> None:
    """An explosive outbreak is soon met by control or caution, or runs out of its cluster."""
    surge = np.minimum(x.transmission * (1 / theta.r0), rt * (1 / SURGE_RT**stretch))
    x.transmission *= exp(log(np.maximum(surge, 1.0)) * (-1 / SURGE_DAYS))


def step_parent(x: States, theta: Parameters, rng: Rng, drivers: Drivers) -> None:
    if drivers.parent and theta.parent_week:
        drivers.follow_parent(x, theta, rng, drivers.calendar(theta), PARENT_PERSISTENCE)
