"""A partition that this worker owns."""

import time
from dataclasses import dataclass, field

from consumer.state.log import Generation
from consumer.state.writer import Written
from consumer.worker.partition import PartitionState

# Keeps an idle partition's state alive in a state topic that was given a retention by mistake.
_RESHIP_SECONDS = 3600.0


@dataclass(eq=False)
class AssignedPartition:
    state: PartitionState
    #: Its newest head in the state topic.
    head: Written | None
    #: Of the state partition that holds all that `state` links to.
    generation: Generation
    #: Records with a later leader epoch than this are not read before `state` is checked.
    checked_epoch: int
    #: The monotonic time at which the state topic last had all that was applied.
    saved_at: float = field(default_factory=time.monotonic)
    shipped_at: float = field(default_factory=time.monotonic)
    checkpoint_bytes: int = 0

    @property
    def saved_offset(self) -> int:
        """Up to where the state topic covers the log as it is now."""
        return max(0, self.head.version.rank[0] - self.state.position.rewound) if self.head else 0

    @property
    def needs_checkpoint(self) -> bool:
        if self.head is None or self.head.version.rank < self.state.position.rank:
            return True
        return time.monotonic() - self.shipped_at > _RESHIP_SECONDS
