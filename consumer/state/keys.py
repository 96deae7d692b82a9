"""The keys of the state topic.

Compaction keeps the last write to a key, and a zombie's last write may be old. So each key includes
a digest of its content, and no write can replace different content. Old versions are deleted with
tombstones instead.
"""

import hashlib
import re
import zlib
from typing import NamedTuple

from consumer.state.position import PartitionId

LEDGER_PARTITION = 0
MAX_CHUNKS = 1 << 20

_NUMBER = r"-?\d{1,20}"
_KEY = re.compile(
    r"(head|window|late|ledger|receipt)"
    rf"/([\w.-]*)/({_NUMBER})/({_NUMBER})/({_NUMBER}(?:,{_NUMBER}){{0,7}})"
    r"/([0-9a-f]{24})/(\d{1,10})/(\d{1,7})of(\d{1,7})",
    re.ASCII,
)


class Slot(NamedTuple):
    """Names one stored thing, such as a partition's head. Only its newest version is needed."""

    #: "head", "window", "late", "receipt" or "ledger".
    role: str
    topic: str = ""
    partition: int = 0
    #: The start of a window, or the id of a late batch.
    start: int = 0

    @classmethod
    def head(cls, of: PartitionId) -> "Slot":
        return cls("head", *of)

    @classmethod
    def window(cls, of: PartitionId, start: int) -> "Slot":
        return cls("window", *of, start)

    @classmethod
    def late(cls, of: PartitionId, batch_id: int) -> "Slot":
        return cls("late", *of, batch_id)

    @classmethod
    def receipt(cls, start: int) -> "Slot":
        return cls("receipt", start=start)

    @property
    def source(self) -> PartitionId:
        return PartitionId(self.topic, self.partition)

    def home(self, partitions: int) -> int:
        """The state partition that it is written to, out of this many.

        All snapshots of an input partition go to the same one, so they are read in order.
        """
        if not self.topic:  # a ledger or a receipt
            return LEDGER_PARTITION
        return (zlib.crc32(self.topic.encode()) + self.partition) % partitions


LEDGER = Slot("ledger")


class Version(NamedTuple):
    """Names one version of a slot, and how it is cut into chunks. A greater one is newer."""

    slot: Slot
    rank: tuple[int, ...]
    digest: str
    chunk_bytes: int
    chunks: int

    @classmethod
    def of(cls, slot: Slot, rank: tuple[int, ...], data: bytes, chunk_bytes: int) -> "Version":
        return cls(slot, rank, digest_of(data), chunk_bytes, -(-len(data) // chunk_bytes))

    def key(self, chunk: int) -> bytes:
        names = *self.slot, ",".join(map(str, self.rank)), self.digest, self.chunk_bytes
        return f"{'/'.join(map(str, names))}/{chunk}of{self.chunks}".encode()


def digest_of(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]


def parse_key(key: bytes) -> tuple[Version, int] | None:
    """The version and the number of the chunk, or None for a key that is not ours."""
    if not (match := _KEY.fullmatch(key.decode("latin-1"))):
        return None
    role, topic, partition, start, rank, digest, chunk_bytes, chunk, chunks = match.groups()
    slot = Slot(role, topic, int(partition), int(start))
    version = Version(slot, tuple(map(int, rank.split(","))), digest, int(chunk_bytes), int(chunks))
    is_valid = int(chunk) < version.chunks <= MAX_CHUNKS and version.key(int(chunk)) == key
    return (version, int(chunk)) if is_valid else None
