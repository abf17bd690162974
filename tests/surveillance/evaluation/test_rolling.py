import numpy as np
import pytest

from osmc.schemas.errors import InputError
from osmc.surveillance.evaluation.hubverse import Forecasts, Quantiles, Task
from osmc.surveillance.evaluation.rolling import check_not_rolling
from tests.surveillance.streams import day, poisson, series


@pytest.mark.parametrize("level", [3, 3000])
@pytest.mark.parametrize("weekend", [1, 0.3])
def test_rolling_sums_are_told_from_daily_counts(level, weekend):
    days = np.arange(400)
    daily = poisson(level * np.exp(np.sin(days / 20)) * np.where(days % 7 > 4, weekend, 1))
    sums = np.convolve(daily, np.ones(7, int))[:400]

    def warnings(rows, medians):
        tasks = {Task(day(n), "a", 0, day(n)): Quantiles([0.5], [medians[n]]) for n in days[7::7]}
        check_not_rolling(Forecasts(None, 7, tasks), {"a": series(rows)}, (found := []).append)
        return found

    assert warnings(daily, sums) == []
    assert "size of one row" in warnings(daily, sums / 7)[0]
    if (level, weekend) == (3000, 0.3):
        # The ripple that a trend leaves of such weekends hides the noise, so only one sign shows.
        assert "--rolling" in warnings(sums, sums)[0]
        return
    with pytest.raises(InputError, match="--rolling"):
        warnings(sums, sums)
    assert "undone 7 days later" in warnings(sums, 7 * sums)[0]
