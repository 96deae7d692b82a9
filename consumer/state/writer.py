"""Writes to the state topic, in chunks that the cluster accepts."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from consumer.common.errors import MatsketchError
from consumer.common.logs import log
from consumer.state.keys import Slot, Version
from consumer.state.log import Place, StateLog, TooLargeError
from consumer.state.size_limit import SizeLimit

CHUNK_BYTES = 512 * 1024
_SMALLEST_CHUNK_BYTES = 1024


class Document(NamedTuple):
    """A serialised snapshot, ledger or receipt that is to be written."""

    slot: Slot
    rank: tuple[int, ...]
    data: bytes


class WrittenVersion(NamedTuple):
    """A version that is in the state topic, and where."""

    version: Version
    #: The place of its first chunk.
    place: Place

    def chunks(self) -> list[tuple[int, bytes]]:
        """The state partition and key of each chunk, as `StateWriter.delete` takes them."""
        version = self.version
        return [(self.place.partition, version.key(n)) for n in range(version.chunks)]


class StateWriter:
    """Cuts documents into chunks and writes them. If a chunk is too large, it tries smaller ones.

    Its methods block until Kafka has every record, and may raise UnavailableError.
    """

    def __init__(self, state: StateLog, chunk_bytes: int = CHUNK_BYTES) -> None:
        self._state = state
        self._chunk_limit = SizeLimit(chunk_bytes)

    def write(self, documents: Sequence[Document]) -> list[WrittenVersion]:
        """Store documents, which must all belong to the same state partition."""
        if not documents:
            return []
        partition = documents[0].slot.home(self._state.partition_count())
        size = self._chunk_limit.bytes
        while True:
            try:
                written = self._write(partition, documents, size)
            except TooLargeError as error:
                refused = min(size, max(len(each.data) for each in documents))
                while size >= refused:
                    size //= 2
                if size < _SMALLEST_CHUNK_BYTES:
                    raise MatsketchError(f"{error}: raise the topic's max.message.bytes") from None
                log.info("%s; trying chunks of %d bytes", error, size)
            else:
                # Only now is it certain that the size was at fault, and not the cluster.
                self._chunk_limit.lower_to(size)
                return written

    def delete(self, chunks: Iterable[tuple[int, bytes]]) -> None:
        """Write a tombstone for each state partition and key."""
        by_partition = defaultdict(list)
        for partition, key in chunks:
            by_partition[partition].append((key, None))
        for partition, tombstones in by_partition.items():
            self._state.write(partition, tombstones)

    def _write(
        self, partition: int, documents: Sequence[Document], size: int
    ) -> list[WrittenVersion]:
        versions = [Version.of(*document, size) for document in documents]
        records = [
            (version.key(n), document.data[n * size : (n + 1) * size])
            for version, document in zip(versions, documents, strict=True)
            for n in range(version.chunks)
        ]
        offsets = iter(self._state.write(partition, records))
        return [
            WrittenVersion(
                version, Place(partition, min(next(offsets) for _ in range(version.chunks)))
            )
            for version in versions
        ]
