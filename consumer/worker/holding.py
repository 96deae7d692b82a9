"""A partition that this worker owns, with its messages not yet applied."""

import time
from dataclasses import dataclass, field

from confluent_kafka import Message

from consumer.state.writer import Written
from consumer.worker.partition import PartitionState

# Keeps an idle partition's state alive in a state topic that was given a retention by mistake.
_RESHIP_SECONDS = 3600.0


@dataclass(eq=False)
class Holding:
    state: PartitionState
    #: Its newest head in the state topic.
    head: Written | None
    pending: list[Message] = field(default_factory=list)
    #: Where the log last ended. Transaction markers can put that past its last message.
    end_seen: int = 0
    #: The monotonic time at which the state topic last had all that was applied.
    saved_at: float = field(default_factory=time.monotonic)
    shipped_at: float = field(default_factory=time.monotonic)
    checkpoint_bytes: int = 0

    @property
    def next_offset(self) -> int:
        if self.pending:
            return (self.pending[-1].offset() or 0) + 1
        return self.state.position.offset

    @property
    def needs_checkpoint(self) -> bool:
        if self.head is None or self.head.version.rank < self.state.position.rank:
            return True
        return time.monotonic() - self.shipped_at > _RESHIP_SECONDS
