"""Events about the service itself: input that it refused, and its metrics."""

import datetime as dt
from typing import Literal

import msgspec

Reason = Literal["unreadable", "over_limit"]


class Origin(msgspec.Struct, frozen=True):
    """Where a producer first put an event."""

    topic: str
    partition: int
    offset: int


class DeadLetter(msgspec.Struct, frozen=True, kw_only=True, tag_field="type", tag="dead_letter"):
    """An input event that was refused, once for each `origin` unless it is resent and refused.

    `reason` is `unreadable` if the event is not a valid observation, and `over_limit` if its
    stream cannot take it. `error` says how to fix it. `key` and `value` are its bytes, in
    base64. If they would not fit in a Kafka record they are cut short, and `truncated` is true.
    """

    version: int = 1
    origin: Origin
    reason: Reason
    error: str
    stream: str | None
    key: bytes | None
    value: bytes | None
    truncated: bool


class Sample(msgspec.Struct, frozen=True):
    """One Prometheus series and its value."""

    name: str
    labels: dict[str, str]
    value: float


class MetricsEvent(msgspec.Struct, frozen=True, kw_only=True, tag_field="type", tag="metrics"):
    """What one instance's /metrics page showed at `time`. It may be delivered more than once.

    A long page comes as several events with the same `instance` and `time`.
    """

    version: int = 1
    instance: str
    time: dt.datetime
    samples: list[Sample]
