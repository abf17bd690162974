"""What a round's file will hold, worked out before any stream is fitted."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from osmc.schemas.errors import InputError
from osmc.schemas.observation import Observation
from osmc.surveillance.evaluation.rounds import WEEK
from osmc.surveillance.evaluation.totals import own_signals
from osmc.surveillance.files.options import Warn
from osmc.surveillance.files.selection import usable_on
from osmc.surveillance.files.source import listing, quote
from osmc.surveillance.submission import calendar, rate_change
from osmc.surveillance.submission.hub_tasks import HubRound, dates_among
from osmc.surveillance.submission.output_types import OF_DRAWS
from osmc.surveillance.submission.targets import MatchedSignal, Target, match_signals, targets_of

LONGEST_SILENCE = 8 * WEEK
"""A signal that ended longer than this before the round has stopped, and is not forecast."""


class PlannedTarget(NamedTuple):
    """One target of the file. `weeks` has the last day of each horizon's week."""

    target: Target
    source: MatchedSignal
    weeks: Mapping[int, dt.date]
    output_types: Sequence[str]


@dataclass(frozen=True, kw_only=True)
class SubmissionPlan:
    """`streams` has the streams that will be forecast, by signal. `notes` explain the plan."""

    hub: HubRound
    date: dt.date
    week_zero: dt.date
    season: Sequence[dt.date]
    entries: Sequence[PlannedTarget]
    streams: Mapping[str, Sequence[str]]
    notes: Sequence[str]

    def weeks(self, entry: PlannedTarget) -> list[dt.date]:
        """All those whose draws it needs."""
        if entry.target.form == "rate change":
            return [self.week_zero - WEEK, *entry.weeks.values()]
        return [*(entry.weeks.values() or self.season)]


def plan_submission(
    hub: HubRound,
    date: dt.date,
    observations: Sequence[Observation],
    warn: Warn,
    chosen: Mapping[str, str] | None = None,
    week_zero: dt.date | None = None,
) -> SubmissionPlan:
    """`chosen` maps signals to targets, and `week_zero` is for a hub with unknown conventions."""
    zero, season = calendar.week_zero(hub, date, week_zero), calendar.season_weeks(hub, date)
    targets = targets_of(hub)
    reasons = {t.name: reason for t in targets if (reason := _obstacle(t, hub, date, zero, season))}
    possible = [target for target in targets if target.name not in reasons]
    sources = match_signals(possible, observations, chosen or {}, warn)
    entries, notes = [], []
    for target in possible:
        if (source := sources.get(target.name)) is None:
            reasons[target.name] = (
                f"no signal is known to be this {target.unit}. If one is, say so with --kind or "
                "--target SIGNAL=NAME"
            )
            continue
        entries.append(
            entry := PlannedTarget(target, source, _weeks(target, zero), _output_types(target))
        )
        notes.append(_described(entry, season))
        if target.form == "rate change" and date < rate_change.DEFINED_SINCE:
            warn(f"{quote(target.name)} has the thresholds of 2024–25 on, not those of {date}.")
    left_out = [f"Left out {quote(name)}: {reason}." for name, reason in reasons.items()]
    if not entries:
        signals = listing(own_signals(observations))
        raise InputError("\n".join([f"No target can be forecast from {signals}.", *left_out]))
    if (newest := max(map(usable_on, observations))) > date:
        warn(
            f"The file has data from {newest}, after the round {date}. For a forecast that could "
            "have been made in time, pass the day of the hub's deadline as --until."
        )
    streams = {
        signal: _streams(signal, entries, observations, zero, warn)
        for signal in dict.fromkeys(entry.source.signal for entry in entries)
    }
    return SubmissionPlan(
        hub=hub,
        date=date,
        week_zero=zero,
        season=season,
        entries=entries,
        streams=streams,
        notes=notes + left_out,
    )


def _obstacle(
    target: Target, hub: HubRound, date: dt.date, zero: dt.date, season: Sequence[dt.date]
) -> str | None:
    """Why a target cannot be forecast, whatever the data."""
    task = target.task
    if hub.round_id_from_variable and str(date) not in task.allowed(hub.round_id):
        return "it is not part of this round"
    if not (target.form and _output_types(target)):
        return "osmc forecasts only weekly values, their peak and FluSight's rate change"
    known = {*target.fixed_ids(hub, date), "location"}
    if not target.form.startswith("peak"):
        known |= {"horizon", task.end_column or ""}
        if not _weeks(target, zero):
            return "the hub lists no horizon whose week it accepts"
    elif not season:
        return "the hub does not list the weeks of its season"
    if unknown := [name for name in task.task_ids if name not in known and task.allowed(name)]:
        return f"osmc cannot tell which {listing(unknown)} a stream is of"
    if target.form == "peak week":
        listed = dates_among(task.output_type["pmf"].output_type_id.allowed)
        if listed != season:
            return "the weeks that the hub accepts are those of another season than this round's"
    return None


def _weeks(target: Target, zero: dt.date) -> dict[int, dt.date]:
    if target.form not in ("weekly", "rate change"):
        return {}
    task = target.task
    weeks = {h: zero + h * WEEK for h in task.allowed("horizon") if isinstance(h, int)}
    return {
        horizon: end
        for horizon, end in sorted(weeks.items())
        if (not task.end_column or str(end) in task.allowed(task.end_column))
        and (target.form == "weekly" or horizon in rate_change.RATES)
    }


def _output_types(target: Target) -> list[str]:
    known = OF_DRAWS if target.form in ("weekly", "peak size") else ("pmf",)
    return [name for name in target.task.output_type if name in known]


def _described(entry: PlannedTarget, season: Sequence[dt.date]) -> str:
    target, (signal, factor), weeks, output_types = entry
    ends = [*weeks.values()] or season
    horizons = f"horizons {min(weeks)} to {max(weeks)}, " if weeks else ""
    return (
        f"{quote(target.name)} is from {quote(signal)}{f' times {factor:g}' * (factor != 1)}: "
        f"{', '.join(output_types)}, for {horizons}the weeks that end from {ends[0]} to {ends[-1]}."
    )


def _streams(
    signal: str,
    entries: Sequence[PlannedTarget],
    observations: Sequence[Observation],
    zero: dt.date,
    warn: Warn,
) -> list[str]:
    """Those that are the hub's locations, and are still reporting."""
    own = (r for r in observations if r.signal == signal and (r.value is not None or r.below))
    newest = {r.stream: r for r in sorted(own, key=lambda r: r.date)}
    tasks = [entry.target.task for entry in entries if entry.source.signal == signal]
    locations = [str(name) for task in tasks for name in task.allowed("location")]
    if not locations and len(newest) > 1:
        raise InputError("The hub has no locations, so choose one stream with --stream.")
    if strangers := sorted(newest.keys() - set(locations or newest)):
        message = (
            f"The hub has no location {listing(strangers)}; it has "
            f"{listing(dict.fromkeys(locations), 5)}. Names are compared as text."
        )
        if len(strangers) == len(newest):
            raise InputError(f"{message} Check --stream-column, or --stream-name.")
        warn(f"{message} Those streams are left out.")
    kept = {s: last for s, last in sorted(newest.items()) if s not in strangers}
    if silent := [s for s, last in kept.items() if last.date < zero - LONGEST_SILENCE]:
        warn(f"Left out {listing(silent)}: no {quote(signal)} since {zero - LONGEST_SILENCE}.")
    for stream in (streams := [stream for stream in kept if stream not in silent]):
        last = kept[stream]
        if last.days > 7 or (last.days == 7 and (zero - last.date).days % 7):
            raise InputError(
                f"The hub's weeks end on {zero:%A}, and {quote(stream)} has {quote(signal)} for "
                f"the {last.days} days to {last.date:%A} {last.date}. Check --dated and --weeks."
            )
    return streams
