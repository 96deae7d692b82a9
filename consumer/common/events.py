"""The decoder's input and output types."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sketches import Updates
from sketches.core import Array

#: In an array of times, marks a record or an event that has none.
NO_TIME = int(np.iinfo(np.int64).min)


@dataclass(slots=True)
class Records:
    """Raw records, from Kafka or a file. Record i is `data[starts[i] : ends[i]]`."""

    data: Array
    starts: Array
    ends: Array
    #: Each record's own time in nanoseconds, or NO_TIME.
    times: Array
    #: A number for each record's place in its input. It is the same if the record is read again.
    positions: Array

    @classmethod
    def of(cls, values: Sequence[bytes], times: Array, positions: Array) -> "Records":
        """Copy separate values into one buffer."""
        lengths = np.fromiter(map(len, values), np.int64, len(values))
        ends = lengths.cumsum()
        data = np.frombuffer(bytearray().join(values), np.uint8)
        return cls(data, ends - lengths, ends, times, positions)

    def __len__(self) -> int:
        return len(self.starts)

    def take(self, which: Array | slice) -> "Records":
        """The chosen records. They share `data` with these."""
        return Records(
            self.data,
            self.starts[which],
            self.ends[which],
            self.times[which],
            self.positions[which],
        )


class Rejection(NamedTuple):
    """An event that is not counted, and why. The other events of its record are still counted."""

    #: The index of its record in the batch.
    record: int
    #: One of a small fixed set of words, so that it can be a metric's label.
    reason: str
    detail: str


class MatrixUpdates(NamedTuple):
    """The updates that a batch of events gives to one matrix."""

    updates: Updates
    #: For each update, the index of its event. In ascending order.
    events: Array


@dataclass(slots=True)
class Events:
    """The events that a batch of records holds, in order, without the rejected ones."""

    #: For each event, the index of its record. In ascending order.
    records: Array
    #: Each event's time in nanoseconds. NO_TIME only where the config needs no time.
    times: Array
    matrices: dict[str, MatrixUpdates]
    rejections: list[Rejection]
    #: How many records held no event: tombstones, empty records and collectors' markers.
    skipped: int
