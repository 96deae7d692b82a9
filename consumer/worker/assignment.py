"""A partition that this worker owns."""

import time
from dataclasses import dataclass, field

from consumer.state.log import Generation
from consumer.state.writer import WrittenVersion
from consumer.worker.partition import PartitionState

# An unchanged head is shipped again this often. That keeps it alive if somebody gives the state
# topic a retention time by mistake.
_RESHIP_SECONDS = 3600.0


@dataclass(eq=False)
class AssignedPartition:
    """An input partition that this worker owns: its state, and how much of that is saved."""

    state: PartitionState
    #: Its newest head in the state topic.
    head: WrittenVersion | None
    #: The generation of the state partition when it was last known to hold everything that `state`
    #: links to.
    generation: Generation
    #: A record with a later leader epoch than this makes the fetcher check first that the log was
    #: not truncated.
    checked_epoch: int
    #: Whether its last record is being fetched again for that check.
    awaits_last_record: bool = False
    #: The monotonic time at which the state topic last had all that was applied.
    saved_at: float = field(default_factory=time.monotonic)
    #: The monotonic time at which its head was last written.
    shipped_at: float = field(default_factory=time.monotonic)
    checkpoint_bytes: int = 0

    @property
    def saved_offset(self) -> int:
        """The input offset that the shipped head reaches, corrected for later truncations."""
        return max(0, self.head.version.rank[0] - self.state.position.rewound) if self.head else 0

    @property
    def needs_checkpoint(self) -> bool:
        if self.head is None or self.head.version.rank < self.state.position.rank:
            return True
        return time.monotonic() - self.shipped_at > _RESHIP_SECONDS
