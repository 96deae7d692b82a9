"""What the state logic needs of the state topic. Kafka provides it, and so does the simulation."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol


class UnavailableError(Exception):
    """The cluster did not answer in time. Trying again later is safe."""


class TooLargeError(Exception):
    """The cluster refuses a record of this size."""


class Place(NamedTuple):
    partition: int
    offset: int


class StateRecord(NamedTuple):
    place: Place
    key: bytes
    #: None for a tombstone.
    value: bytes | None


class Generation(NamedTuple):
    """While this stays the same for a state partition, only compaction has removed records."""

    topic_id: str | None
    first_offset: int
    leader_epoch: int | None

    def may_continue(self, earlier: "Generation") -> bool:
        """Whether the partition can at most have lost its newest records since then."""
        return (self.topic_id, self.first_offset) == (earlier.topic_id, earlier.first_offset)


class StateLog(Protocol):
    """A compacted, partitioned log. Any call may raise `UnavailableError`."""

    def partition_count(self) -> int: ...

    def ends(self) -> dict[int, int]:
        """The next offset of each partition."""

    def generations(self) -> dict[int, Generation]: ...

    def write(self, partition: int, records: Sequence[tuple[bytes, bytes | None]]) -> list[int]:
        """Return the records' offsets once all are safe. After a failure, any may be written."""

    def read(self, partition: int, start: int, end: int) -> Iterator[StateRecord]:
        """The records from `start` up to `end` that compaction has left."""
