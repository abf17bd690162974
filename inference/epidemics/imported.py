"""Cases that were infected elsewhere. They infect others here, and are no one's offspring here.

They arrive at a rate that drifts, and the signal `imported` counts a share of them, late and with
noise. So they have gaps, corrections and forecasts, as any other signal has.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from osmc.inference.arrays import Floats
from osmc.inference.epidemics.compartments import Drift
from osmc.inference.epidemics.reporting import Reports
from osmc.inference.epidemics.signals import Size, signal_covariates, signal_priors, signal_reports
from osmc.inference.epidemics.transmission import FIRST_COUNT_SIGMA
from osmc.inference.model.functions import exp
from osmc.inference.model.namespaces import Parameters, States, Term, value_of
from osmc.inference.model.rng import Rng
from osmc.inference.model.signals import IMPORTED, SignalSpec
from osmc.inference.priors.distributions import lognormal

FIRST_IMPORTED = "first_imported"
"""The covariate that is to `imported` what `first_count` is to the first signal."""
JUMP_SIGMAS, JUMP_FACTOR = 2.8, 7.0
"""A shock to arrivals beyond this many SDs, which comes about twice a year, is magnified."""


class _JumpingDrift(Drift):
    """Travel starts and stops abruptly, which a steady volatility would follow too slowly."""

    def _shock(self, volatility: Any, rng: Rng) -> Floats:
        z = rng.normal()
        shock: Floats = z * np.where(z * z > JUMP_SIGMAS**2, JUMP_FACTOR * volatility, volatility)
        return shock


ARRIVALS = _JumpingDrift(1.0, "imported_volatility")
"""Of the state `imported_rate`, which is the infected people who arrive in a step."""
_SIGNAL = SignalSpec(IMPORTED)


@dataclass(frozen=True)
class Imported:
    """`first` is the stream's first local signal."""

    first: SignalSpec

    @property
    def counted_as(self) -> str:
        """The signal whose ratio and delay it has: that of local cases, if there is one."""
        return self.first.name if self.first.lag == _SIGNAL.lag else IMPORTED

    def prior(self, size: Size) -> dict[str, Any]:
        own = signal_priors([_SIGNAL], size)
        if self.counted_as != IMPORTED:
            del own[f"{IMPORTED}_ratio"], own[f"{IMPORTED}_delay"]
        return own | {"imported_volatility": lognormal(0.08, 0.7), "imported_infectiousness": 1.0}

    def covariates(self) -> dict[str, float]:
        return signal_covariates([_SIGNAL]) | {FIRST_IMPORTED: 1.0}

    def reports(self, flow: str, bump: Term) -> Reports:
        own = signal_reports([_SIGNAL], flow, bump)[IMPORTED]
        return replace(own, ratio=f"{self.counted_as}_ratio", delay=f"{self.counted_as}_delay")

    def start(self, x: States, theta: Parameters, rng: Rng, days: int = 1) -> None:
        count = rng.gamma(theta[FIRST_IMPORTED] * days + 0.5)
        count *= exp(FIRST_COUNT_SIGMA * rng.normal())
        x.imported_rate = count / value_of(f"{self.counted_as}_ratio", x, theta)


def split_imported(signals: Sequence[SignalSpec]) -> tuple[Sequence[SignalSpec], Imported | None]:
    """The local signals, and the imported one. Alone, `imported` is a signal like any other."""
    local = [signal for signal in signals if signal.name != IMPORTED]
    return (local, Imported(local[0])) if 0 < len(local) < len(signals) else (signals, None)


def local_share(x: States, theta: Parameters, infections: Any) -> Any:
    """Of the infectiousness that a step adds, if it has so many local infections."""
    return infections / (infections + theta.imported_infectiousness * x.imported_rate + 1e-300)
