"""State plus position: some windows of one partition, and the prefix of its log they describe."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from msgspec import Struct

from consumer.state import envelope
from consumer.state.envelope import DamagedError, NewerStateError
from consumer.state.fingerprint import Fingerprint
from consumer.state.position import Position
from consumer.windows import Blueprint, Summary
from sketches import CorruptSketchError, NewerFormatError

_MAGIC = b"MSKS"


class Outline(Struct, frozen=True):
    """A snapshot without its sketches."""

    position: Position
    #: The start of the partition's last window before these. The chain shows when one is lost.
    previous: int | None
    #: Each window's start and number of updates, in time order.
    windows: tuple[tuple[int, int], ...]


class _Header(Struct):
    outline: Outline
    fingerprint: Fingerprint


@dataclass(frozen=True)
class Snapshot:
    outline: Outline
    fingerprint: Fingerprint
    #: One stored `Summary` per window.
    blobs: list[bytes]

    @property
    def position(self) -> Position:
        return self.outline.position

    def to_bytes(self) -> bytes:
        return envelope.pack(_MAGIC, _Header(self.outline, self.fingerprint), self.blobs)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Snapshot":
        header, blobs = envelope.unpack(_MAGIC, data, _Header)
        if len(blobs) != len(header.outline.windows):
            raise DamagedError("it does not hold the windows that it lists")
        return cls(header.outline, header.fingerprint, blobs)

    def blob(self, start: int) -> bytes:
        return self.blobs[[first for first, _ in self.outline.windows].index(start)]

    def sealed(self) -> Iterator["Snapshot"]:
        """A snapshot for each closed window."""
        return (self._part(n, n + 1) for n in range(self._closed_count()))

    def head(self) -> "Snapshot":
        """The snapshot of the open windows."""
        return self._part(self._closed_count(), len(self.blobs))

    def _closed_count(self) -> int:
        return sum(start < self.position.closed_before for start, _ in self.outline.windows)

    def _part(self, first: int, end: int) -> "Snapshot":
        windows = self.outline.windows
        previous = windows[first - 1][0] if first else self.outline.previous
        outline = Outline(self.position, previous, windows[first:end])
        return Snapshot(outline, self.fingerprint, self.blobs[first:end])


def open_summary(
    blob: bytes, blueprint: Blueprint, topic: str | None = None, unusable: list[str] | None = None
) -> Summary:
    """A stored window of this topic. Its `unusable` matrices count as never having been kept."""
    with reading_a_window():
        return blueprint.restore_summary(*Summary.unpack(blob), topic, unusable or ())


@contextmanager
def reading_a_window() -> Iterator[None]:
    """Turns whatever a stored window's contents raise into one of the errors of stored state."""
    try:
        yield
    except NewerFormatError as error:
        raise NewerStateError(f"the stored state is from a later release: {error}") from None
    except (CorruptSketchError, LookupError, TypeError, ValueError, AttributeError) as error:
        raise DamagedError(f"a window in it is malformed: {error}") from None
