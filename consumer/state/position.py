"""How far one partition has been read."""

from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from consumer.common.errors import MatsketchError

#: Before any event's time.
NEVER = -(2**63) + 1
#: Stands for a leader epoch that the broker did not give, or that is no longer remembered.
NO_EPOCH = -1
#: A record whose time is this far ahead of the others' may come from a host with a fast clock.
#: It is longer than the five minutes for which collectors commonly hold their output back.
CLOCK_JUMP = 360 * 10**9


class PartitionId(NamedTuple):
    """Names one partition of a topic."""

    topic: str
    partition: int

    def __str__(self) -> str:
        return f"{self.topic}/{self.partition}"


class Gap(Struct, frozen=True):
    """A range of event time that may lack events, because some records were not read."""

    start: int
    end: int
    #: False for records from before the service began. Results `over: all` are complete without
    #: those.
    lost: bool
    #: Whether `end` is a guess that the next event will narrow.
    provisional: bool = False
    #: Whether the records had been counted once, into state that was then lost.
    recount: bool = False

    def touches(self, start: int | None, end: int | None) -> bool:
        """Whether it makes a result over this time range incomplete. None means no bound."""
        if start is None and not self.lost:
            return False
        return (start is None or start < self.end) and (end is None or self.start < end)


class Epoch(NamedTuple):
    """A run of records that were written under one leader of the partition."""

    first_offset: int
    leader_epoch: int
    #: `Position.rewound` at the time when they were read.
    rewound: int


class Clock(NamedTuple):
    """How far the records' own times can be trusted. See `consumer.worker.timeliness`."""

    trusted: int = NEVER
    #: The record time reached by the earliest group of records that are ahead of `trusted`.
    candidate: int = NEVER
    #: What the watermark becomes if that group turns out to be right.
    candidate_watermark: int = NEVER
    #: For how long that group's event time has advanced.
    candidate_age: int = 0
    #: The latest record time that was ahead even of that group.
    beyond: int = NEVER
    #: For how long such times have advanced with no record of the group between them.
    beyond_age: int = 0


class Position(Struct, frozen=True):
    """How far one input partition has been read, and what is needed to read on from there."""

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
    clock: Clock = Clock()
    #: The offset at which reading began.
    origin: int = 0
    #: The offset of the last record read, or -1. Transaction markers may follow it.
    last_record: int = -1
    #: The latest runs of records, in the order in which they were read.
    epochs: tuple[Epoch, ...] = ()
    #: The total number of offsets by which reading has gone back, because the log was truncated.
    rewound: int = 0
    #: Pairs of a `progress` and the earliest window that any record from there on has gone into.
    #: After a truncation, this tells which windows may hold records that the log no longer has.
    trail: tuple[tuple[int, int], ...] = ()
    #: How many of `events` were counted after their window had closed.
    late_events: int = 0
    #: Pairs of an open window and the `progress` of the last record that went into it. A host with
    #: a fast clock opens windows far ahead, and a truncation must not mark all that lie between.
    last_touched: tuple[tuple[int, int], ...] = ()

    @property
    def id(self) -> PartitionId:
        return PartitionId(self.topic, self.partition)

    @property
    def progress(self) -> int:
        """How many offsets have been passed. Unlike `offset`, it never goes back."""
        return self.offset + self.rewound

    @property
    def rank(self) -> tuple[int, int]:
        """Orders the snapshots of a partition. A greater rank is newer."""
        return self.progress, self.revision

    @property
    def leader_epoch(self) -> int:
        """The leader epoch of the last record read."""
        return self.epochs[-1].leader_epoch if self.epochs else NO_EPOCH

    def trimmed(self) -> "Position":
        """A smaller copy, without the fields that only a worker needs. The merger keeps many."""
        return replace(self, clock=Clock(), trail=(), last_touched=(), epochs=self.epochs[-1:])

    def epoch_at(self, offset: int) -> int:
        """The leader epoch that the record at this offset had when it was read."""
        runs = (run for run in reversed(self.epochs) if run.first_offset <= offset)
        return next((run.leader_epoch for run in runs), NO_EPOCH)

    def contradicts(self, offset: int, leader_epoch: int) -> bool:
        """Whether a record with this offset and epoch differs from the one that was read there."""
        expected = self.epoch_at(offset)
        known = offset < self.offset and NO_EPOCH not in (expected, leader_epoch)
        return known and leader_epoch != expected

    def shares_history_with(self, other: "Position") -> bool:
        """False if the two are known to have read different records, as after a truncation."""
        behind, ahead = sorted((self, other), key=lambda position: position.rank)
        if not behind.epochs:
            return True
        last = behind.epochs[-1]
        # Straight after going back, no record has shown the new leader's epoch yet.
        has_read_on = behind.last_record >= last.first_offset
        reached = max(behind.last_record, last.first_offset) + last.rewound
        for run in reversed(ahead.epochs):
            if run.first_offset + run.rewound <= reached:
                same_leader = run.leader_epoch == last.leader_epoch
                return run.rewound == last.rewound and (same_leader or not has_read_on)
        return True

    def require_same_log(self, topic_id: str | None, end: int | None = None) -> None:
        """Raise MatsketchError if this topic id or end offset shows a recreated topic."""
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
