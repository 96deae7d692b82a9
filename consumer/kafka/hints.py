"""Hints: places in the state topic, stored in the metadata of committed offsets.

A hint saves a restore from reading the whole state topic. No result depends on it.
"""

import re

from consumer.kafka.cluster import Cluster
from consumer.state.keys import LEDGER_PARTITION
from consumer.state.log import Place
from consumer.state.position import PartitionId


def format_hint(place: Place) -> str:
    return f"matsketch state {place.partition}@{place.offset}"


def parse_hint(note: str | None) -> Place | None:
    match = re.fullmatch(r"matsketch state (\d{1,9})@(\d{1,18})", note or "")
    return Place(int(match[1]), int(match[2])) if match else None


class CommittedBookmark:
    """Stores the place of the merger's ledger as a hint, in the group `GROUP.merger`."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._topic = cluster.clients.config.state_topic

    def get(self) -> Place | None:
        partition = PartitionId(self._topic, LEDGER_PARTITION)
        return parse_hint(self._cluster.committed_notes([partition]).get(partition))

    def set(self, ledger: Place, cursor: dict[int, int]) -> None:
        offsets = {LEDGER_PARTITION: 0} | cursor
        by_partition = {PartitionId(self._topic, n): offset for n, offset in offsets.items()}
        self._cluster.commit(by_partition, format_hint(ledger))
