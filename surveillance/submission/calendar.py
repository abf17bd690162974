"""The weeks that a hub's horizons and seasons stand for, which `tasks.json` does not state."""

import datetime as dt
from calendar import SUNDAY, WEDNESDAY

from osmc.schemas.errors import InputError
from osmc.surveillance.evaluation.rounds import WEEK
from osmc.surveillance.submission.hub_tasks import HubRound, dates_among

_RESPICAST_LAG = dt.timedelta(10)
"""Its horizon 1 is the week that ended on the Sunday before the round's Wednesday."""


def week_zero(hub: HubRound, date: dt.date, stated: dt.date | None) -> dt.date:
    """The last day of horizon 0's week."""
    ends = (task.allowed(task.end_column or "") for task in hub.model_tasks)
    weekdays = {end.weekday() for own in ends for end in dates_among(own)} or {date.weekday()}
    if stated:
        if stated.weekday() not in weekdays or abs(stated - date) > 3 * WEEK:
            raise InputError(
                f"--week-zero {stated} must be the end of one of the hub's weeks, within three "
                f"weeks of {date}."
            )
        return stated
    if date.weekday() in weekdays:
        return date
    if (hub.round_id, date.weekday(), weekdays) == ("origin_date", WEDNESDAY, {SUNDAY}):
        return date - _RESPICAST_LAG
    raise InputError(
        f"The hub's weeks do not end on {date:%A}s, as its round {date} does, and tasks.json does "
        "not say which week is horizon 0. Pass that week's last day as --week-zero."
    )


def season_weeks(hub: HubRound, date: dt.date) -> list[dt.date]:
    """The weeks that may be the peak, moved by whole years to the season nearest to a date.

    A hub lists only its current season's weeks, though it keeps the rounds of earlier ones.
    """
    for task in hub.model_tasks:
        is_of_dates = any(target.target_type == "date" for target in task.target_metadata)
        pmf = task.output_type.get("pmf")
        if is_of_dates and pmf and (weeks := dates_among(pmf.output_type_id.allowed)):
            years = round((date - weeks[len(weeks) // 2]).days / 365.25)
            return [week + round(years * 365.25 / 7) * WEEK for week in weeks]
    return []
