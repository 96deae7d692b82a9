"""How far one partition has been read."""

from typing import NamedTuple

from msgspec import Struct

from consumer.errors import MatsketchError

#: Before any event's time.
NEVER = -(2**63) + 1


class PartitionId(NamedTuple):
    topic: str
    partition: int

    def __str__(self) -> str:
        return f"{self.topic}/{self.partition}"


class Gap(Struct, frozen=True):
    """A stretch of event time that unread records may have belonged to."""

    start: int
    end: int
    #: False for records from before the service began, which all-time results never promised.
    lost: bool
    #: Whether `end` is a guess that the next event will narrow.
    provisional: bool = False

    def touches(self, start: int | None, end: int | None) -> bool:
        """None means no bound."""
        if start is None and not self.lost:
            return False
        return (start is None or start < self.end) and (end is None or self.start < end)


class Position(Struct, frozen=True):
    topic: str
    partition: int
    #: None where the cluster does not say.
    topic_id: str | None
    #: The next offset to read.
    offset: int
    #: Orders snapshots that differ at one offset, as they do after a change of config.
    revision: int = 0
    #: How many events have counted.
    events: int = 0
    watermark: int = NEVER
    #: Windows that start before this are closed.
    closed_before: int = NEVER
    gaps: tuple[Gap, ...] = ()

    @property
    def id(self) -> PartitionId:
        return PartitionId(self.topic, self.partition)

    @property
    def rank(self) -> tuple[int, int]:
        return self.offset, self.revision

    def require_same_log(self, topic_id: str | None, end: int | None = None) -> None:
        """Raise unless the partition with this topic id and end offset is the one that was read."""
        if topic_id and self.topic_id and topic_id != self.topic_id:
            sign = f"its id was {self.topic_id} and is now {topic_id}"
        elif end is not None and end < self.offset:
            sign = f"{self.id} ends at offset {end:,}, but was read up to {self.offset:,}"
        else:
            return
        raise MatsketchError(
            f"the topic {self.topic} was recreated or truncated: {sign}. The stored state is of "
            "the old records and is left as it is; set a new kafka.group to start afresh"
        )
