"""Which of a date's vintages stands."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from osmc.inference.arrays import Floats, Integers
from osmc.inference.kernels.compiling import kernel
from osmc.surveillance.journal import Columns


class Vintages(NamedTuple):
    """NumPy's view of one signal's `Columns`."""

    dates: NDArray[np.int32]
    known_on: NDArray[np.int32]
    values: Floats
    days: NDArray[np.uint16]
    kinds: NDArray[np.uint8]
    below: NDArray[np.uint16]

    @classmethod
    def of(cls, columns: Columns) -> Self:
        return cls._make(np.asarray(getattr(columns, name)) for name in cls._fields)


def current_vintages(vintages: Vintages, settle_days: int | None = None) -> Integers:
    """The row of each date's winning observation.

    With `settle_days`, a revision that comes later than that is passed over.
    """
    rows = np.empty(len(vintages.dates), np.intp)
    return rows[: _choose(vintages, np.inf if settle_days is None else float(settle_days), rows)]


@kernel
def _choose(vintages: Vintages, settle_days: float, rows: Integers) -> int:
    dates, count = vintages.dates, 0
    for row in range(len(dates)):
        if row == 0 or dates[row] != dates[row - 1]:
            rows[count] = row
            count += 1
        elif vintages.known_on[row] - dates[row] <= settle_days:
            rows[count - 1] = row
    return count
