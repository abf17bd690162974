"""A hub's `tasks.json`, in versions 3 to 6 of the hubverse's schema. Other fields are ignored."""

import datetime as dt
from pathlib import Path

import msgspec

from osmc.schemas.errors import InputError

Value = str | int | float
OUTPUT_COLUMNS = ("output_type", "output_type_id", "value")


class Choices(msgspec.Struct, frozen=True):
    required: list[Value] | None = None
    optional: list[Value] | None = None

    @property
    def allowed(self) -> list[Value]:
        return [*(self.required or ()), *(self.optional or ())]


class ValueRule(msgspec.Struct, frozen=True):
    type: str = "double"
    minimum: float = float("-inf")
    maximum: float = float("inf")


class SampleRule(msgspec.Struct, frozen=True):
    """One sample's rows share the values of the task ids in `compound_taskid_set`."""

    min_samples_per_task: int
    max_samples_per_task: int
    type: str = "integer"
    max_length: int | None = None
    compound_taskid_set: list[str] | None = None
    is_required: bool = False


class OutputType(msgspec.Struct, frozen=True):
    output_type_id: Choices = Choices()
    output_type_id_params: SampleRule | None = None
    is_required: bool | None = None
    value: ValueRule = ValueRule()

    @property
    def is_needed(self) -> bool:
        """Version 3 has no `is_required` here, and says it in the other fields."""
        older = self.output_type_id_params and self.output_type_id_params.is_required
        return (
            bool(older or self.output_type_id.required)
            if self.is_required is None
            else self.is_required
        )


class TargetMetadata(msgspec.Struct, frozen=True):
    target_id: str
    target_units: str
    target_type: str
    is_step_ahead: bool
    target_name: str = ""
    target_keys: dict[str, str] | None = None
    time_unit: str | None = None


class ModelTask(msgspec.Struct, frozen=True):
    """Targets that share their task ids and their types of output."""

    task_ids: dict[str, Choices]
    output_type: dict[str, OutputType]
    target_metadata: list[TargetMetadata]

    def allowed(self, task_id: str) -> list[Value]:
        return self.task_ids.get(task_id, Choices()).allowed

    @property
    def end_column(self) -> str | None:
        """The task id that holds the last day of a forecast week."""
        return next(filter(self.allowed, ("target_end_date", "target_date")), None)


class HubRound(msgspec.Struct, frozen=True):
    """`round_id` is the name of a task id if `round_id_from_variable`, and else the id itself."""

    round_id_from_variable: bool
    round_id: str
    model_tasks: list[ModelTask]

    @property
    def ids(self) -> list[Value]:
        if not self.round_id_from_variable:
            return [self.round_id]
        return [each for task in self.model_tasks for each in task.allowed(self.round_id)]

    @property
    def task_columns(self) -> list[str]:
        return list(dict.fromkeys(name for task in self.model_tasks for name in task.task_ids))


class _Config(msgspec.Struct, frozen=True):
    rounds: list[HubRound]


def read_round(path: Path, date: dt.date) -> HubRound:
    """The part of `tasks.json` that has the round of this date."""
    try:
        rounds = msgspec.json.decode(path.read_text(encoding="utf-8-sig"), type=_Config).rounds
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check --tasks.") from None
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not a hub's tasks.json in UTF-8: {error}. Use the hub's own file, from "
            "its folder hub-config."
        ) from None
    if found := next((each for each in rounds if str(date) in each.ids), None):
        return found
    ids = sorted({str(each) for own in rounds for each in own.ids})
    nearest = [i for i in ids if i < str(date)][-1:] + [i for i in ids if i > str(date)][:1]
    raise InputError(
        f"{path} has no round {date}. The nearest: {' and '.join(nearest) or 'none'}. "
        "Give --reference-date the round's own id."
    )


def dates_among(values: list[Value]) -> list[dt.date]:
    """The values as dates in order, or none of them unless all are dates."""
    try:
        return sorted(dt.date.fromisoformat(str(value)) for value in values)
    except ValueError:
        return []
