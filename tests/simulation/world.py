"""The log, the disks and the input of a simulated cluster. All chance comes from one seed."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from consumer.common.events import Events, MatrixUpdates
from consumer.state.log import Generation, Place, StateRecord, UnavailableError
from consumer.state.position import PartitionId
from sketches import Updates

SECOND = 10**9
SIZE, GRACE, MAX_AHEAD = 10 * SECOND, 5 * SECOND, 60 * SECOND
EPOCH = 1_000_000 * SECOND
FAST_CLOCK = 1800 * SECOND
STATE_PARTITIONS = 2


class Crash(BaseException):
    """The process dies here. No handler of the product can catch it."""


class MemoryLog:
    """A compacted topic. `turn` lets other things happen; it may also raise."""

    def __init__(self, random, turn):
        self.random, self.turn = random, turn
        self.records = [{} for _ in range(STATE_PARTITIONS)]
        self.next = [0] * STATE_PARTITIONS
        #: Writes that their senders gave up on, or sent twice, and that may yet land.
        self.in_flight = []
        self.epochs = [0] * STATE_PARTITIONS

    def generations(self):
        self.turn()
        return {n: Generation("id", 0, epoch) for n, epoch in enumerate(self.epochs)}

    def elect(self, partition, keep=None):
        """A new leader, which has the records before the offset `keep`, by default all."""
        self.epochs[partition] += 1
        if keep is not None:
            self.next[partition] = keep
            self.records[partition] = {n: r for n, r in self.records[partition].items() if n < keep}

    def partition_count(self):
        return STATE_PARTITIONS

    def ends(self):
        self.turn()
        return dict(enumerate(self.next))

    def write(self, partition, records):
        offsets = [None] * len(records)
        for n in self.random.sample(range(len(records)), len(records)):
            try:
                self.turn()
            except (Crash, UnavailableError):
                self.in_flight.append((partition, *records[n]))
                raise
            offsets[n] = self.append(partition, *records[n])
            if self.random.random() < 0.05:
                self.in_flight.append((partition, *records[n]))
        return offsets

    def read(self, partition, start, end):
        for offset in [offset for offset in self.records[partition] if start <= offset < end]:
            if self.random.random() < 0.1:
                self.turn()
            if record := self.records[partition].get(offset):
                yield record

    def land(self):
        if self.in_flight:
            self.append(*self.in_flight.pop(self.random.randrange(len(self.in_flight))))

    def compact(self, *, drop_tombstones=False):
        for partition, records in enumerate(self.records):
            last = {record.key: record for record in records.values()}
            self.records[partition] = {
                offset: record
                for offset, record in records.items()
                if last[record.key] is record and not (drop_tombstones and record.value is None)
            }

    def live_keys(self):
        self.compact(drop_tombstones=True)
        return [record.key for records in self.records for record in records.values()]

    def append(self, partition, key, value):
        offset = self.next[partition]
        place = Place(partition, offset)
        self.records[partition][offset] = StateRecord(place, key, value, self.epochs[partition])
        self.next[partition] += 1
        return offset


class MemoryDisk:
    def __init__(self):
        self.files = {}
        self.full = False

    def read(self, partition):
        return self.files.get(partition)

    def write(self, partition, data):
        if self.full:
            raise OSError(28, "No space left on device")
        self.files[partition] = data

    def set_aside(self, partition):
        del self.files[partition]
        return "aside"


class Row(NamedTuple):
    time: int
    record_time: int
    row: int
    col: int
    value: int
    epoch: int
    #: The start of its window, or None where it is too far ahead to be valid.
    start: int | None
    #: Whether its window had closed, in a log that was never truncated.
    late: bool


class InputLog:
    """One partition's events, with the right answers worked out one event at a time."""

    def __init__(self, number, random):
        self.id = PartitionId("input", number)
        self.random = random
        self.rows = []
        #: Every form that the log has had, the present one last.
        self.histories = [self.rows]
        self.first = self.epoch = self._watermark = 0
        self.clock = EPOCH

    def __len__(self):
        return len(self.rows)

    def produce(self, count):
        random = self.random
        for _ in range(count):
            self.clock += random.randrange(SECOND * 3 // 4)
            skews = [0, -4, -30, -random.randrange(400), 20, 4_294_967]
            skew = random.choices(skews, [66, 20, 4, 4, 3, 3])[0] * SECOND
            fast = FAST_CLOCK * (self._watermark > 0 and random.random() < 0.02)
            self.append(self.clock + fast + skew, self.clock + fast, random.randint(-200, 1500))

    def append(self, time, record_time, value):
        start = None if time > record_time + MAX_AHEAD else time // SIZE * SIZE
        late = start is not None and start + SIZE + GRACE <= self._watermark
        entry = self.random.randrange(40), self.random.randrange(40)
        self.rows.append(Row(time, record_time, *entry, value, self.epoch, start, late))
        if start is not None and record_time < self.clock + FAST_CLOCK:
            reached = min(time, record_time)
            first = next(min(r.time, r.record_time) for r in self.rows if r.start is not None)
            if self._watermark or reached - first >= GRACE:
                self._watermark = max(self._watermark, reached)

    def elect(self, keep=None):
        """A new leader, which has the records before the offset `keep`, by default all."""
        self.epoch += 1
        if keep is not None:
            self.rows = self.rows[:keep]
            self.histories.append(self.rows)

    def first_record(self, offset):
        return (offset, self.rows[offset].epoch) if offset < len(self) else None


def batch(rows, start, end):
    """The arguments of `PartitionState.apply`."""
    columns = np.array([row[:6] for row in rows[start:end]]).T.copy()
    times, record_times, row_keys, col_keys, values, epochs = columns
    each = np.arange(len(times))
    matrices = {"m": MatrixUpdates(Updates(row_keys, col_keys, values), each)}
    return Events(each, times, matrices, [], 0), record_times, start + each, epochs


def tally(logs, wanted, *, count_late):
    """The sum, number and number dropped of the events in these logs whose window is `wanted`."""
    counts = Counter()
    for rows in logs:
        for row in rows:
            if row.start is not None and wanted(row.start):
                if row.late and not count_late:
                    counts["dropped"] += 1
                else:
                    counts.update(sum=row.value, updates=1)
    return counts["sum"], counts["updates"], counts["dropped"]


def true_updates(inputs, *, count_late):
    windows = defaultdict(list)
    for log in inputs:
        for row in log.rows:
            if row.start is not None and (count_late or not row.late):
                windows[row.start].append(row[2:5])
    return {start: Updates(*np.array(updates).T.copy()) for start, updates in windows.items()}
