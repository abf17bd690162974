"""One description of each signal, for the models and the tracker alike."""

from typing import NamedTuple

PARENT = "parent"
IMPORTED = "imported"


class Lag(NamedTuple):
    """How a signal follows infection: counts for each one, after `days` in `stages` waits."""

    ratio: float
    days: float
    stages: int


USUAL_SIGNALS = {
    "cases": Lag(ratio=0.25, days=3.0, stages=1),
    "admissions": Lag(ratio=0.012, days=6.0, stages=2),
    "occupancy": Lag(ratio=0.012, days=5.0, stages=1),
    "deaths": Lag(ratio=0.004, days=17.0, stages=2),
}
"""From the signal that says most about the present to the one that says least."""


class SignalSpec(NamedTuple):
    """`is_stock` is for people in a state, whose counts do not add up over a period."""

    name: str
    is_stock: bool = False

    @property
    def is_parent(self) -> bool:
        return self.name == PARENT

    @property
    def lag(self) -> Lag:
        """An unknown signal lags as the usual one of its kind does."""
        alike = USUAL_SIGNALS["occupancy" if self.is_stock else "cases"]
        return USUAL_SIGNALS.get(self.name, alike)

    @property
    def priority(self) -> int:
        """Lower for one that says more about the present. An unknown one ranks with admissions."""
        return list(USUAL_SIGNALS).index(self.name) if self.name in USUAL_SIGNALS else 1
