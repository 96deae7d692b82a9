"""The log, the disks and the input of a simulated cluster. All chance comes from one seed."""

from collections import Counter, defaultdict

import numpy as np

from consumer.decode.batch import Events, MatrixUpdates
from consumer.state.log import Place, StateRecord, UnavailableError
from consumer.state.position import PartitionId
from sketches import Updates

SECOND = 10**9
SIZE, GRACE, MAX_AHEAD = 10 * SECOND, 5 * SECOND, 60 * SECOND
EPOCH = 1_000_000 * SECOND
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
        self.records[partition][offset] = StateRecord(Place(partition, offset), key, value)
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


class InputLog:
    """One partition's events, with the right answers worked out one event at a time."""

    def __init__(self, number, random):
        self.id = PartitionId("input", number)
        self.random = random
        self.rows = []  # (time, record time, row, col, value)
        self.counted = []  # the start of each event's window, or None where it is rejected
        self.first = 0
        self.clock = EPOCH
        self._watermark = 0

    def __len__(self):
        return len(self.rows)

    def produce(self, count):
        random = self.random
        for _ in range(count):
            self.clock += random.randrange(SECOND * 3 // 4)
            skew = random.choices([0, -4, -30, 20, 4_294_967], [70, 20, 4, 3, 3])[0] * SECOND
            self.append(self.clock + skew, self.clock, random.randint(-200, 1500))

    def append(self, time, record_time, value):
        row, col = self.random.randrange(40), self.random.randrange(40)
        self.rows.append((time, record_time, row, col, value))
        start = time // SIZE * SIZE
        if time > record_time + MAX_AHEAD or start + SIZE + GRACE <= self._watermark:
            self.counted.append(None)
        else:
            self.counted.append(start)
            self._watermark = max(self._watermark, min(time, record_time))

    def batch(self, start, end):
        times, record_times, rows, cols, values = np.array(self.rows[start:end]).T.copy()
        each = np.arange(len(times))
        matrices = {"m": MatrixUpdates(Updates(rows, cols, values), each)}
        return Events(each, times, matrices, [], 0), record_times

    def counted_before(self, offset):
        """(window start, row, col, value) of each event that counts."""
        pairs = zip(self.counted[:offset], self.rows, strict=False)
        return [(start, *row[2:]) for start, row in pairs if start is not None]


def true_sums(inputs, offsets):
    sums = Counter()
    for log in inputs:
        for start, _, _, value in log.counted_before(offsets.get(str(log.id), 0)):
            sums[start] += value
    return sums


def true_updates(inputs):
    windows = defaultdict(list)
    for log in inputs:
        for start, *update in log.counted_before(len(log)):
            windows[start].append(update)
    return {start: Updates(*np.array(updates).T.copy()) for start, updates in windows.items()}
