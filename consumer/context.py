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
    config: Config
    role: str
    sketch_plan: SketchPlan
    fingerprint: Fingerprint
    clients: Clients

    def check_memory(self, partitions: int) -> None:
        """Only warns: stopping would just hand the partitions to a worker with as little room."""
        try:
            check_memory(self.config, self.role, partitions=max(1, partitions))
        except UsageError as error:
            log.warning("%s", error)
