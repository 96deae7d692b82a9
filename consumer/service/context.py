"""What a process's worker and merger share."""

from dataclasses import dataclass

from consumer.config.model import Config
from consumer.errors import UsageError
from consumer.kafka.clients import Clients
from consumer.logs import log
from consumer.plan import check_memory
from consumer.state.fingerprint import Fingerprint
from consumer.windows import Blueprint


@dataclass(frozen=True)
class Context:
    config: Config
    role: str
    blueprint: Blueprint
    fingerprint: Fingerprint
    clients: Clients

    def check_memory(self, partitions: int) -> None:
        """Only warns: stopping would just hand the partitions to a worker with as little room."""
        try:
            check_memory(self.config, self.role, partitions=max(1, partitions))
        except UsageError as error:
            log.warning("%s", error)
