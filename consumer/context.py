"""What a process's worker and merger share."""

from dataclasses import dataclass

from consumer.common.errors import UsageError
from consumer.common.logs import log
from consumer.estimates.config import Config
from consumer.estimates.sizing import check_memory
from consumer.estimates.sketch_plan import SketchPlan
from consumer.kafka.clients import Clients
from consumer.state.fingerprint import Fingerprint


@dataclass(frozen=True)
class Context:
    """The config, and the objects made from it that both roles use."""

    config: Config
    #: "worker", "merger" or "all".
    role: str
    sketch_plan: SketchPlan
    fingerprint: Fingerprint
    clients: Clients

    def check_memory(self, partitions: int) -> None:
        """Log a warning if this many partitions may not fit in memory.

        It does not raise: stopping would only move the partitions to another worker with the same
        memory limit.
        """
        try:
            check_memory(self.config, self.role, partitions=max(1, partitions))
        except UsageError as error:
            log.warning("%s", error)
