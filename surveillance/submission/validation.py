"""A submission's rows against `tasks.json`, by the rules that a hub's own checks apply."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

from osmc.schemas.errors import InputError
from osmc.surveillance.submission.hub_tasks import HubRound, ModelTask, OutputType

Row = dict[str, Any]
"""By column."""
_Ids = tuple[tuple[str, Any], ...]
_Outputs = Mapping[str, Sequence[Row]]
"""One task's rows, by their type of output."""

_TOLERANCE = 1e-8


def validate(rows: Sequence[Row], hub: HubRound, date: dt.date) -> None:
    if problem := next(_problems(rows, hub, date), None):
        raise InputError(f"The hub would refuse this submission, so it was not written. {problem}.")


def _problems(rows: Sequence[Row], hub: HubRound, date: dt.date) -> Iterator[str]:
    tasks: dict[_Ids, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    columns = hub.task_columns
    for row in rows:
        tasks[tuple((c, row[c]) for c in columns)][row["output_type"]].append(row)
    unclaimed = dict.fromkeys(tasks)
    for group in hub.model_tasks:
        allowed: dict[str, set[Any]] = {c: set(group.allowed(c)) or {None} for c in columns}
        if hub.round_id_from_variable:
            allowed[hub.round_id] &= {str(date)}
        own = {
            ids: outputs
            for ids, outputs in tasks.items()
            if all(value in allowed[c] for c, value in ids)
            and outputs.keys() <= group.output_type.keys()
        }
        for ids, outputs in own.items():
            unclaimed.pop(ids, None)
            yield from (f"For {_named(ids)}, {each}" for each in _of_task(outputs, group))
        if all(allowed.values()):
            yield from _of_requirements(list(own), group, hub)
        if (sample := group.output_type.get("sample")) is not None:
            yield from _of_samples(own, sample)
    yield from (f"It has no task with {_named(ids)} and those outputs" for ids in unclaimed)


def _of_task(outputs: _Outputs, group: ModelTask) -> Iterator[str]:
    for name, rule in group.output_type.items():
        if name in outputs:
            yield from (
                f"the {name} output {each}" for each in _of_output(name, outputs[name], rule)
            )
        elif rule.is_needed:
            yield f"the {name} output is required"


def _of_output(name: str, rows: Sequence[Row], rule: OutputType) -> Iterator[str]:
    values = {row["output_type_id"]: row["value"] for row in rows}
    if len(values) < len(rows):
        yield "has an id twice"
    for value in values.values():
        if not (math.isfinite(value) and rule.value.minimum <= value <= rule.value.maximum):
            yield f"has {value}, which is out of range"
        if rule.value.type == "integer" and value % 1:
            yield f"has {value}, which is not whole"
    if name in ("quantile", "cdf", "pmf"):
        yield from (f"has the id {i}" for i in values.keys() - set(rule.output_type_id.allowed))
        yield from (
            f"lacks the id {i}" for i in rule.output_type_id.required or () if i not in values
        )
    if name == "pmf" and abs(sum(values.values()) - 1) > _TOLERANCE:
        yield "does not add up to 1"
    if name in ("quantile", "cdf") and any(
        a[1] > b[1] for a, b in pairwise(sorted(values.items()))
    ):
        yield "falls as its id rises"
    if name == "sample" and (limits := rule.output_type_id_params):
        if not limits.min_samples_per_task <= len(rows) <= limits.max_samples_per_task:
            yield f"has {len(rows)} samples"
        if any(len(str(i)) > (limits.max_length or math.inf) for i in values):
            yield "has an id that is too long"


def _of_requirements(present: Sequence[_Ids], group: ModelTask, hub: HubRound) -> Iterator[str]:
    """A required value must come with every combination of the other task ids that is given."""
    required = {c: own.required for c, own in group.task_ids.items() if own.required}
    if hub.round_id_from_variable:
        required.pop(hub.round_id, None)
    varying = {c for c in group.task_ids if group.allowed(c)} - {hub.round_id, group.end_column}
    is_needed = any(rule.is_needed for rule in group.output_type.values())
    if not present and is_needed and varying <= required.keys():
        yield f"It requires the target {group.target_metadata[0].target_id}"
    for column, values in required.items():
        given = defaultdict(set)
        for ids in present:
            tied = (column, group.end_column) if column == "horizon" else (column,)
            others = (column, "horizon") if column == group.end_column else tied
            given[tuple(pair for pair in ids if pair[0] not in others)].add(dict(ids)[column])
        for ids, own in given.items():
            yield from (
                f"It requires {column} {v} with {_named(ids)}" for v in values if v not in own
            )


def _of_samples(tasks: Mapping[_Ids, _Outputs], rule: OutputType) -> Iterator[str]:
    """A sample stays within one compound task, and covers all of it."""
    if not (
        rule.output_type_id_params and (shared := rule.output_type_id_params.compound_taskid_set)
    ):
        return
    samples_of: dict[_Ids, set[Any]] = {}
    owners: dict[Any, _Ids] = {}
    for ids, outputs in tasks.items():
        unit = tuple(pair for pair in ids if pair[0] in shared)
        samples = {row["output_type_id"] for row in outputs.get("sample", ())}
        if samples_of.setdefault(unit, samples) != samples:
            yield f"The tasks of {_named(unit)} do not all have the same samples"
        if any(owners.setdefault(sample, unit) != unit for sample in samples):
            yield f"A sample of {_named(unit)} has the id of another task's"


def _named(ids: _Ids) -> str:
    return ", ".join(f"{column} {value}" for column, value in ids if value is not None)
