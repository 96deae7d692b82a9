"""The interface to the state topic. `kafka.state_topic` implements it, as does the simulation."""

from collections.abc import Generator, Sequence
from typing import NamedTuple, Protocol


class UnavailableError(Exception):
    """The cluster did not answer in time. Trying again later is safe."""


class TooLargeError(Exception):
    """The cluster refuses a record of this size."""


class Place(NamedTuple):
    """Where a record is in the state topic."""

    partition: int
    offset: int


class StateRecord(NamedTuple):
    """One record that was read from the state topic."""

    place: Place
    key: bytes
    #: None for a tombstone.
    value: bytes | None
    #: None where the cluster does not say.
    leader_epoch: int | None = None


class Generation(NamedTuple):
    """The facts about a state partition that change when it may have lost records.

    While they stay the same, only compaction has removed anything.
    """

    topic_id: str | None
    first_offset: int
    leader_epoch: int | None

    def may_continue(self, earlier: "Generation") -> bool:
        """Whether only the leader has changed, so that at most the newest records are lost."""
        return (self.topic_id, self.first_offset) == (earlier.topic_id, earlier.first_offset)


class StateLog(Protocol):
    """A compacted, partitioned log. Any call may block, and may raise `UnavailableError`."""

    def partition_count(self) -> int: ...

    def ends(self) -> dict[int, int]:
        """The next offset of each partition."""

    def generations(self) -> dict[int, Generation]: ...

    def write(self, partition: int, records: Sequence[tuple[bytes, bytes | None]]) -> list[int]:
        """Write keys with values, and return their offsets once all are stored.

        A value of None is a tombstone. After a failure, any of them may have been written. Raises
        `TooLargeError` if one is over the size limit.
        """

    def read(self, partition: int, start: int, end: int) -> Generator[StateRecord, None, None]:
        """The records from `start` up to `end` that compaction has left."""
