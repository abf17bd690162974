"""How many days each count covers, from the spacing of a series' dates.

A long step between two dates is either a longer period or missing observations. It counts as a
period only when it is a rhythm that the series keeps up, so one absent day never makes a two-day
count.
"""

import datetime as dt
import math
from collections.abc import Sequence
from itertools import groupby, pairwise

from osmc.schemas import limits
from osmc.surveillance.files.values.dates import DateSpan, whole_month

# A holiday moves a weekly observation by a day or two.
_ABOUT_A_WEEK = range(5, 10)
_ODDS_AGAINST_CHANCE = 900


def find_periods(dates: Sequence[dt.date], *, starts: bool = False) -> list[DateSpan]:
    """The period for each of two or more sorted dates, which end them unless they are `starts`."""
    if months := _months_apart(dates):
        return [_months(date, months, starts) for date in dates]
    steps = [(later - earlier).days for earlier, later in pairwise(dates)]
    if starts:
        # Seen backwards in time, the first day of a period is its last.
        lengths = _lengths(steps[::-1])[::-1]
        return [DateSpan(d + dt.timedelta(n - 1), n) for d, n in zip(dates, lengths, strict=True)]
    lengths = _lengths(steps)
    monthly = [_months_apart(pair) == 1 for pair in pairwise(dates)]
    for i, step in enumerate(steps):
        if monthly[i] and sum(monthly[max(i - 1, 0) : i + 2]) > 1:
            lengths[i + 1] = step
    return [DateSpan(date, days) for date, days in zip(dates, lengths, strict=True)]


def find_sparse_periods(
    dates: Sequence[dt.date], *, starts: bool, periodic: bool
) -> list[DateSpan]:
    """As `find_periods`, where periods with nothing to count have no date.

    A gap then says nothing of a period's length, so all have the longest that fits every step, if
    chance is unlikely to have made it fit. If `periodic`, weeks and months need no such proof.
    """
    steps = [(later - earlier).days for earlier, later in pairwise(dates)]
    if (periodic or len(steps) > 1) and (months := _months_apart(dates)):
        fits = months % 3 == 0 and len({date.month % months for date in dates}) == 1
        return [_months(date, months if fits else 1, starts) for date in dates]
    days = math.gcd(*steps)
    if not (_is_beyond_chance(days, dates) and days in steps and days <= limits.PERIOD_DAYS):
        days = 7 if days % 7 == 0 and (periodic or _is_beyond_chance(7, dates)) else 1
    return [DateSpan(date + dt.timedelta(days - 1 if starts else 0), days) for date in dates]


def _is_beyond_chance(days: int, dates: Sequence[dt.date]) -> bool:
    """Dates that fall at random are all a multiple of `days` apart once in so many times."""
    return (len(dates) - 1) * math.log(days) >= math.log(_ODDS_AGAINST_CHANCE)


def periods_on(end: dt.date, days: int, count: int) -> DateSpan:
    """The period that comes `count` after this one, by the calendar if it is some whole months."""
    months = round(days / 30.4)
    if (
        months
        and _months(end, months, starts=False).days == days
        and not (days == 28 and _is_midmonth(end))
    ):
        return _months(_add_months(end, months * count), months, starts=False)
    return DateSpan(end + dt.timedelta(days * count), days)


def _is_midmonth(date: dt.date) -> bool:
    return date != whole_month(date.year, date.month).end


def are_month_starts(dates: Sequence[dt.date]) -> bool:
    return dates[0].day == 1 and _months_apart(dates) is not None


def _months_apart(dates: Sequence[dt.date]) -> int | None:
    """The period in months, if the dates all fall on one day of the month or on its last."""
    same_day = all(date.day == dates[0].day for date in dates)
    if not same_day and any(map(_is_midmonth, dates)):
        return None
    steps = [12 * (b.year - a.year) + b.month - a.month for a, b in pairwise(dates)]
    return min(steps) if min(steps) == 1 or (min(steps) <= 12 and len(steps) > 1) else None


def _months(date: dt.date, months: int, starts: bool) -> DateSpan:
    if starts:
        following = _add_months(date, months)
        return DateSpan(following - dt.timedelta(1), (following - date).days)
    return DateSpan(date, (date - _add_months(date, -months)).days)


def _add_months(date: dt.date, months: int) -> dt.date:
    year, month = divmod(12 * date.year + date.month - 1 + months, 12)
    last = whole_month(year, month + 1).end
    return last.replace(day=min(date.day, last.day)) if _is_midmonth(date) else last


def _lengths(steps: list[int]) -> list[int]:
    """One length for each date, given the steps between the dates."""
    shortest = min(steps)
    regular = all(step % shortest == 0 for step in steps) and steps.count(shortest) >= 3
    if regular and 1 < shortest <= limits.PERIOD_DAYS:
        return [shortest] * (len(steps) + 1)
    if all(step % 7 == 0 for step in steps):
        return [7] * (len(steps) + 1)

    runs = [list(run) for _, run in groupby(steps, lambda step: step >= _ABOUT_A_WEEK.start)]
    weekly = [_is_weekly(run, i in (0, len(runs) - 1)) for i, run in enumerate(runs)]
    lengths: list[int] = []
    for i, run in enumerate(runs):
        if weekly[i]:
            lengths += [step if step in _ABOUT_A_WEEK else 7 for step in run]
        elif any(weekly) and 1 not in steps:
            # An extra observation in a weekly series covers the days since the one before.
            lengths += [min(step, 7) for step in run]
        else:
            lengths += [1] * len(run)
            if weekly[i + 1 : i + 2] == [True]:
                # So does the first weekly observation after daily ones.
                lengths[-1] = run[-1]
    return [7 if weekly[0] else 1 if 1 in steps else lengths[0], *lengths]


def _is_weekly(run: list[int], at_an_end: bool) -> bool:
    weeks = sum(step in _ABOUT_A_WEEK or step % 7 == 0 for step in run)
    if 7 not in run or weeks < len(run) / 2:
        return False
    # Amid daily observations, a couple of seven-day steps can be chance.
    return run.count(7) >= 3 or (at_an_end and (run.count(7) == 2 or weeks == len(run) >= 3))
