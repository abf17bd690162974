"""How far a date's numbers can be trusted."""

import math

import numpy as np

from osmc.inference.epidemics.signals import PARENT
from osmc.inference.population import StepInfo
from osmc.schemas.results import Status, Summary
from osmc.surveillance.counts.signal import Counts
from osmc.surveillance.tracking.timeline import Timeline

WARM_DAYS, WARM_PERIODS = 14, 3
FEW_CASES = 12
"""In two weeks. With fewer, Poisson noise alone leaves Rt uncertain by about 30%."""
WIDEST_RT = 5.0
"""The ratio of the ends of Rt's 95% interval. The built-in prior alone gives about 6."""
LONGEST_PERIOD = 14
"""Days. A longer period spans several generations, and says little about the last of them."""
LEAST_DISTINCT = 0.05


def judge(
    timeline: Timeline, day: int, since: int, info: StepInfo, rt: Summary | None, n_theta: int
) -> Status:
    """`since` is the day on which the states were last drawn afresh."""
    if info.impossible or info.distinct_thetas < max(2, LEAST_DISTINCT * n_theta) * bool(
        timeline.setup.space.names
    ):
        return "degenerate"
    own = [each for name, each in timeline.counts.items() if name != PARENT]
    recent = [_recent(each, day, since) for each in own]
    if not any(is_fresh for is_fresh, _, _ in recent):
        return "no_data"
    if not (cases := [count for _, is_warm, count in recent if is_warm]):
        return "warming_up"
    vague = rt is not None and not rt.q975 <= WIDEST_RT * rt.q025
    return "few_cases" if vague or max(cases) < FEW_CASES else "ok"


def _recent(counts: Counts, day: int, since: int) -> tuple[bool, bool, float]:
    """Whether the day has a count, whether enough came lately, and what two weeks add up to."""
    stop = int(counts.ends.searchsorted(day, "right"))
    start = max(int(counts.ends.searchsorted(since)), stop - 2 * WARM_DAYS)
    part = slice(start, stop)
    columns = (counts.ends[part], counts.days[part], counts.values[part], counts.below[part])
    known = [
        (day - end, days, 0.0 if below else value)
        for end, days, value, below in zip(*map(np.ndarray.tolist, columns), strict=True)
        if below or not math.isnan(value)
    ]
    if not known:
        return False, False, 0.0
    period = known[-1][1]
    lately = [days for age, days, _ in known if age < max(2 * WARM_DAYS, 4 * period)]
    is_warm = len(lately) >= WARM_PERIODS and sum(lately) >= WARM_DAYS
    fortnight = [value for age, _, value in known if age < WARM_DAYS and period <= LONGEST_PERIOD]
    # Among daily counts the largest is left out, so that one dump is not many cases.
    cases = sum(fortnight) - (max(fortnight) if len(fortnight) > 4 else 0)
    return known[-1][0] == 0, is_warm, max(fortnight, default=0) if counts.is_stock else cases
