"""What each of a hub's targets is, and which of a file's signals measures it."""

import datetime as dt
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from osmc.schemas.errors import InputError
from osmc.schemas.observation import Observation
from osmc.surveillance.evaluation.totals import own_signals
from osmc.surveillance.files.options import Warn
from osmc.surveillance.files.source import listing, quote
from osmc.surveillance.submission import rate_change
from osmc.surveillance.submission.hub_tasks import HubRound, ModelTask, TargetMetadata, Value

Form = Literal["weekly", "rate change", "peak size", "peak week"]

_WHOLES = {"proportion": 1.0, "percent": 100.0}
_FORM_WORDS = frozenset({"wk", "week", "weekly", "inc", "incidence", "peak", "rate", "change"})
_OUTCOMES = (r"hosp\w*|admi\w+", r"deaths?", r"cases?", r"ed|visits?", r"positiv\w+", r"icu")
_DISEASES = (r"flu|influenza", r"covid\w*", r"rsv", r"ili", r"ari")
_UNNAMED = "cases"
"""The name that a table's only signal gets, which therefore says nothing of what it counts."""


@dataclass(frozen=True)
class Target:
    """`form` is None for one that osmc cannot forecast."""

    task: ModelTask
    metadata: TargetMetadata

    @property
    def name(self) -> str:
        return self.metadata.target_id

    @property
    def form(self) -> Form | None:
        about, words = self.metadata, _words(self.name)
        is_number = about.target_type in ("continuous", "discrete")
        if self.name == rate_change.TARGET:
            return "rate change"
        if "peak" in words and not about.is_step_ahead:
            return (
                "peak week" if about.target_type == "date" else "peak size" if is_number else None
            )
        is_weekly = about.is_step_ahead and about.time_unit == "week" and is_number
        return "weekly" if is_weekly and words.isdisjoint({"cum", "cumulative", "change"}) else None

    @property
    def unit(self) -> str:
        """That of the signal from which it is made."""
        units = self.metadata.target_units.lower()
        patterns = {"proportion": "proportion", "percent": "percent|%", "rate": r"\b(per|rate)\b"}
        named = (unit for unit, pattern in patterns.items() if re.search(pattern, units))
        return "count" if self.form == "rate change" else next(named, "count")

    @property
    def subject(self) -> tuple[frozenset[str], str]:
        """The same for all that one signal gives, such as weekly admissions and their peak."""
        return _words(self.name) - _FORM_WORDS, self.unit

    def fixed_ids(self, hub: HubRound, date: dt.date) -> dict[str, Value]:
        """The task ids that are the same in all its rows."""
        ids = {k: own.allowed[0] for k, own in self.task.task_ids.items() if len(own.allowed) == 1}
        ids |= {hub.round_id: str(date)} if hub.round_id_from_variable else {}
        return ids | (self.metadata.target_keys or {})


class MatchedSignal(NamedTuple):
    """A signal, and the factor that puts it in a target's unit."""

    signal: str
    factor: float


def targets_of(hub: HubRound) -> list[Target]:
    return [Target(task, each) for task in hub.model_tasks for each in task.target_metadata]


def match_signals(
    targets: Sequence[Target],
    observations: Sequence[Observation],
    chosen: Mapping[str, str],
    warn: Warn,
) -> dict[str, MatchedSignal]:
    """By name, each target that a signal fits. `chosen` maps signals to the names of targets."""
    units = {
        s: _units([r for r in observations if r.signal == s]) for s in own_signals(observations)
    }
    subjects: dict[tuple[frozenset[str], str], Target] = {}
    for target in sorted(targets, key=lambda target: target.form != "weekly"):
        subjects.setdefault(target.subject, target)
    found = {t.subject: signal for signal, t in _checked_choices(targets, units, chosen)}
    pairs = [
        (likeness, signal, target)
        for signal in units
        for target in subjects.values()
        if target.unit in units[signal] and (likeness := _likeness(signal, target, units)) >= 0
    ]
    # The best-named pairs are settled first, so that they leave the others less to be unsure of.
    for level in sorted({likeness for likeness, *_ in pairs}, reverse=True):
        free = [
            (signal, target)
            for likeness, signal, target in pairs
            if likeness == level and signal not in found.values() and target.subject not in found
        ]
        for signal, target in free:
            rivals = [(s, t) for s, t in free if s == signal or t is target]
            if len(rivals) > 1:
                flags = " or ".join(f"--target {quote(f'{s}={t.name}')}" for s, t in rivals)
                raise InputError(f"The signals fit the targets in several ways. Choose: {flags}.")
            found[target.subject] = signal
    for (_, unit), signal in found.items():
        if unit == "rate" and "count" in units[signal]:
            warn(f"{quote(signal)} has fractions, so it is taken as a rate. Pass --kind rate.")
    return {
        target.name: MatchedSignal(signal, units[signal][target.unit])
        for target in targets
        if (signal := found.get(target.subject, ""))
    }


def _checked_choices(
    targets: Sequence[Target], units: Mapping[str, Mapping[str, float]], chosen: Mapping[str, str]
) -> Iterator[tuple[str, Target]]:
    by_name, taken = {target.name: target for target in targets}, set()
    for signal, name in chosen.items():
        if signal not in units:
            raise InputError(
                f"--target: {quote(signal)} is not among the signals: {listing(units)}."
            )
        if (target := by_name.get(name)) is None:
            raise InputError(
                f"--target: {quote(name)} is not among the targets that osmc can forecast in this "
                f"round: {listing(by_name)}."
            )
        if target.unit not in units[signal]:
            raise InputError(
                f"--target: {quote(name)} needs a {target.unit}, and {quote(signal)} is not read "
                "as one. Say what it is with --kind, or convert its values."
            )
        if target.subject in taken:
            raise InputError(f"--target gives two signals for {quote(name)}. Keep one.")
        taken.add(target.subject)
        yield signal, target


def _units(observations: Sequence[Observation]) -> dict[str, float]:
    """The units in which a signal can be given, with the factor for each."""
    kind = "proportion" if any(r.denominator for r in observations) else observations[0].kind
    if kind in _WHOLES:
        return {unit: whole / _WHOLES[kind] for unit, whole in _WHOLES.items()}
    if kind in ("incident", "cumulative"):
        has_fractions = any((r.value or 0) % 1 for r in observations)
        return {"count": 1.0} | ({"rate": 1.0} if has_fractions else {})
    return {kind: 1.0}


def _likeness(signal: str, target: Target, units: Mapping[str, Mapping[str, float]]) -> int:
    """In how many of outcome and disease their names agree, or −1 if they differ in either."""
    score = 0
    is_unnamed = signal == _UNNAMED and sum(target.unit in own for own in units.values()) == 1
    for vocabulary in _OUTCOMES, _DISEASES:
        ours, theirs = (
            {term for term in vocabulary for word in _words(name) if re.fullmatch(term, word)}
            for name in (signal, target.name)
        )
        if ours and theirs and ours.isdisjoint(theirs) and not is_unnamed:
            return -1
        score += bool(ours & theirs) and not is_unnamed
    return score


def _words(name: str) -> frozenset[str]:
    return frozenset(re.findall(r"[a-z0-9]+", name.lower()))
