"""What-if runs: the forecast's own particles and random numbers, with transmission changed.

A model takes scenarios by reading the covariate `transmission_change`. It is 0 in every fit and
forecast, and −0.2 in a step in which a scenario cuts transmission by 20%.
"""

import datetime as dt
import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from osmc.inference.arrays import Floats
from osmc.inference.filtering.block import FilterBlock
from osmc.inference.filtering.simulation import draw_ahead
from osmc.inference.model.roles import TRANSMISSION_CHANGE
from osmc.inference.model.series import Series
from osmc.schemas.errors import InputError
from osmc.surveillance.files.source import quote
from osmc.surveillance.results.forecasts import Paths
from osmc.surveillance.tracking.tracker import Fit

LARGEST_RISE = 4.0
_TEXT = re.compile(
    r"(cut|rise)\s+(\d+(?:\.\d+)?)\s*%(?:\s+from\s+(\S+))?(?:\s+to\s+(\S+))?", re.IGNORECASE
)


@dataclass(frozen=True)
class Scenario:
    """Transmission is `1 + change` times what it would have been, from `first` to `last`.

    By default that is from the day after a stream's last date, and for good.
    """

    change: float
    first: dt.date | None = None
    last: dt.date | None = None

    def __post_init__(self) -> None:
        if not -1 <= self.change <= LARGEST_RISE:
            raise InputError(
                f'The scenario "{self}" is out of range. A cut is at most 100%, and a rise at '
                f"most {LARGEST_RISE:.0%}."
            )
        if self.first and self.last and self.last < self.first:
            raise InputError(f'The scenario "{self}" ends before it starts. Swap its dates.')

    @classmethod
    def parse(cls, text: str) -> Self:
        """The reverse of `str`."""
        problem = InputError(
            f'{quote(text)} is not a scenario. Write it like "cut 20%", "cut 20% from 2024-01-15" '
            'or "rise 10% from 2024-01-15 to 2024-01-28".'
        )
        if not (found := _TEXT.fullmatch(text.strip())):
            raise problem
        try:
            first, last = (dt.date.fromisoformat(d) if d else None for d in found.group(3, 4))
        except ValueError:
            raise problem from None
        return cls(float(found[2]) / (-100 if found[1].lower() == "cut" else 100), first, last)

    def __str__(self) -> str:
        dates = (f" {word} {d}" for word, d in (("from", self.first), ("to", self.last)) if d)
        return f"{'rise' if self.change > 0 else 'cut'} {abs(self.change) * 100:g}%{''.join(dates)}"

    def paths(self, fit: Fit, days: int) -> dict[str, Paths]:
        """As `fit.paths(days)`, in this scenario."""
        timeline = fit.timeline
        today, step = timeline.date(-1), timeline.setup.step_days
        if TRANSMISSION_CHANGE not in fit.spec.model.covariates:
            raise InputError(
                f'The model takes no scenarios. Give it the covariate "{TRANSMISSION_CHANGE}" with '
                f"the default 0, and multiply its transmission by 1 + theta.{TRANSMISSION_CHANGE}."
            )
        start = ((self.first or today + dt.timedelta(1)) - today).days
        stop = ((self.last or dt.date.max) - today).days
        if min(start, stop) < 1 or start > days:
            raise InputError(
                f'The scenario "{self}" must start within the forecast of {quote(timeline.stream)}'
                f", from {today + dt.timedelta(1)} to {today + dt.timedelta(days)}. What happened "
                "before then is already in the counts. Change its dates, --ahead or --until."
            )

        def draw(block: FilterBlock, series: Series) -> dict[str, Floats]:
            ahead = np.arange(1, step * len(series) + 1).reshape(-1, step)
            shares = ((start <= ahead) & (ahead <= stop)).mean(axis=1)
            covariates = {**series.covariates, TRANSMISSION_CHANGE: self.change * shares}
            return draw_ahead(block, replace(series, covariates=covariates))

        return fit.paths(days, draw)
