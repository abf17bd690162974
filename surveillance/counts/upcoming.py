"""The periods for which a signal will next be reported."""

import calendar
import datetime as dt

import numpy as np

from osmc.inference.arrays import Integers, Mask

_EPOCH = dt.date(1970, 1, 1).toordinal()
_MONTH_DAYS = 365.25 / 12
PATTERN_WEEKS = 3


def upcoming_ends(ends: Integers, days: Integers, until: int, step: int = 1) -> Integers:
    """The end of the last of these periods, and of each to follow, up to one at or after `until`.

    They go on as calendar months, on the same days of the week, or at the usual length. None is
    shorter than `step`.
    """
    last, lengths = int(ends[-1]), sorted(days[-5:].tolist())
    usual = max(lengths[(len(lengths) - 1) // 2], step)
    coming: Integers
    if step == 1 and (months := _whole_months(last, int(days[-1]), usual)):
        month = np.datetime64(dt.date.fromordinal(last), "M") + 1
        firsts = month + months * np.arange((until - last) // (28 * months) + 2)
        coming = firsts.astype("datetime64[D]").astype(np.intp) + _EPOCH - 1
    elif step == 1 and usual <= 7 and (is_due := _due_weekdays(ends, days)) is not None:
        coming = np.arange(last + 1, until + 7)
        coming = np.append(last, coming[is_due[coming % 7]])
    else:
        return np.arange(last, max(until, last) + usual, usual)
    return coming[: coming.searchsorted(until) + 1]


def _whole_months(end: int, days: int, usual: int) -> int:
    """How many calendar months the usual period has, if the last one was made of such."""
    if min(days, usual) < 28:
        return 0
    first, last = dt.date.fromordinal(end - days + 1), dt.date.fromordinal(end)
    is_whole = first.day == 1 and last.day == calendar.monthrange(last.year, last.month)[1]
    months = round(usual / _MONTH_DAYS)
    # Four-week periods fall on February now and then, and are never longer.
    return months if is_whole and abs(usual - months * _MONTH_DAYS) < 2.4 else 0


def _due_weekdays(ends: Integers, days: Integers) -> Mask | None:
    """For each ordinal modulo 7, whether periods lately ended on it. None if all are as long."""
    recent = ends > ends[-1] - 7 * PATTERN_WEEKS
    ends, days = ends[recent], days[recent]
    if (days == days[-1]).all():
        return None
    inner = [day for end, n in zip(ends, days, strict=True) for day in range(end - n + 1, end)]
    passed = np.bincount(np.array(inner, np.intp) % 7, minlength=7)
    is_due: Mask = np.bincount(ends % 7, minlength=7) >= passed
    return is_due if is_due.any() else None
