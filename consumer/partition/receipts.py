"""Where and when an event was first sent, which goes with it when it is forwarded."""

import time
from typing import Self

import msgspec
from confluent_kafka import Message

from osmc.consumer.state.records import Rank
from osmc.schemas.operations import Origin

ORIGIN_HEADER = "osmc-origin"
AHEAD_SECONDS = 3600
"""A timestamp further in the future is a fault. Believed, it would outrank every correction."""


class Receipt(Origin, frozen=True, omit_defaults=True):
    """`sent` is in seconds since 1970. One that is `resent` has been a dead letter."""

    sent: float = 0
    resent: bool = False

    @classmethod
    def of(cls, message: Message) -> Self:
        """For a record that is where its producer put it."""
        sent, now = message.timestamp()[1] / 1000, time.time()
        place = message.topic() or "", message.partition() or 0, message.offset() or 0
        return cls(*place, sent if 0 < sent < now + AHEAD_SECONDS else now)

    @classmethod
    def carried_by(cls, message: Message) -> Self:
        """For a record of osmc's own topics, which may have been forwarded."""
        own, stated = cls.of(message), headers_of(message).get(ORIGIN_HEADER)
        if not isinstance(stated, bytes) or len(stated) > 500:
            return own
        try:
            receipt = msgspec.json.decode(stated, type=cls)
        except (msgspec.DecodeError, UnicodeDecodeError):
            return own
        # Earlier releases forwarded no time.
        is_timely = 0 < receipt.sent < time.time() + AHEAD_SECONDS
        return receipt if is_timely else msgspec.structs.replace(receipt, sent=own.sent)

    @property
    def origin(self) -> Origin:
        return Origin(self.topic, self.partition, self.offset)

    @property
    def header(self) -> tuple[str, bytes]:
        return ORIGIN_HEADER, msgspec.json.encode(self)

    def rank(self, topic: str, partition: int) -> Rank:
        """For a stream that belongs to this partition of the input topic."""
        if (self.topic, self.partition) == (topic, partition) and not self.resent:
            return Rank(self.sent, "")
        # A dead letter comes back out of its partition's order, so only its time can place it.
        return Rank(self.sent, f"{'(resent) ' * self.resent}{self.topic}:{self.partition}")

    def place(self, stream: str | None) -> dict[str, object]:
        """For the log."""
        return msgspec.structs.asdict(self.origin) | {"stream": stream}


def headers_of(message: Message) -> dict[str, object]:
    try:
        return dict(message.headers() or ())
    except (UnicodeDecodeError, SystemError):
        # The client cannot show headers if one's name is not UTF-8. osmc wrote no such record.
        return {}
