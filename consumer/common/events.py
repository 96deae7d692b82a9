"""What goes into the decoder, and what comes out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sketches import Updates
from sketches.core import Array

NO_TIME = int(np.iinfo(np.int64).min)


@dataclass(slots=True)
class Records:
    """Raw records, from Kafka or a file. Record i is `data[starts[i] : ends[i]]`."""

    data: Array
    starts: Array
    ends: Array
    #: Each record's own time in nanoseconds, or NO_TIME.
    times: Array
    #: A number that names each record's place in its log, the same whenever it is read again.
    positions: Array

    @classmethod
    def of(cls, values: Sequence[bytes], times: Array, positions: Array) -> "Records":
        lengths = np.fromiter(map(len, values), np.int64, len(values))
        ends = lengths.cumsum()
        data = np.frombuffer(bytearray().join(values), np.uint8)
        return cls(data, ends - lengths, ends, times, positions)

    def __len__(self) -> int:
        return len(self.starts)

    def take(self, which: Array | slice) -> "Records":
        columns = self.starts, self.ends, self.times, self.positions
        return Records(self.data, *(column[which] for column in columns))


class Rejection(NamedTuple):
    """An event that does not count. The other events of its record still do."""

    record: int
    #: One of a small fixed set of words, fit for a metric's label.
    reason: str
    detail: str


class MatrixUpdates(NamedTuple):
    updates: Updates
    #: The event that each update comes from, never falling.
    events: Array


@dataclass(slots=True)
class Events:
    """The events that a batch of records holds, in order, without the rejected ones."""

    #: The record that each event comes from, never falling.
    records: Array
    #: Each event's time in nanoseconds. NO_TIME only where the config needs no time.
    times: Array
    matrices: dict[str, MatrixUpdates]
    rejections: list[Rejection]
    #: Tombstones, empty records and collectors' markers.
    skipped: int
