"""Snapshots: some windows of one partition, with the position in its log that they reach."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from msgspec import Struct

from consumer.estimates.sketch_plan import SketchPlan
from consumer.state import envelope
from consumer.state.envelope import DamagedError, NewerStateError
from consumer.state.fingerprint import Fingerprint
from consumer.state.keys import Slot
from consumer.state.log import Generation
from consumer.state.position import NEVER, Position
from consumer.windows import Summary
from sketches import CorruptSketchError, NewerFormatError

_MAGIC = b"MSKS"


class LateWindow(NamedTuple):
    """What a batch of late events holds for one window."""

    start: int
    updates: int
    #: How many events were counted, and how many were rejected instead.
    events: int
    dropped: int


class LateLink(NamedTuple):
    """Names a batch of late events. The size shows if two workers cut the batches differently."""

    id: int
    size: int


class LateBatch(Struct, frozen=True, omit_defaults=True):
    """Describes a batch of consecutive late events of one partition, without their updates."""

    id: int
    #: The windows before this were closed when its events came.
    closed_before: int
    #: How many events it has, counted or dropped.
    size: int
    windows: tuple[LateWindow, ...]
    #: Whether it has ended. Only a partition's last batch may still grow.
    sealed: bool
    #: Whether it has a blob. It has none if all of its events were dropped.
    counted: bool
    #: Set only in the merger's catalog, where `windows` leaves out the retired ones before this.
    trimmed_before: int = NEVER

    @property
    def link(self) -> LateLink:
        return LateLink(self.id, self.size)


class Outline(Struct, frozen=True, omit_defaults=True):
    """A snapshot without its sketches."""

    position: Position
    #: The start of the partition's last window before these. These links form a chain, which shows
    #: when a window is lost.
    previous: int | None
    #: Each window's start and number of updates, in time order.
    windows: tuple[tuple[int, int], ...]
    #: Each window's number of events. Empty where an earlier release did not note them.
    events: tuple[int, ...] = ()
    #: The partition's last batch of late events before those in `late`. These form a chain too.
    previous_late: LateLink | None = None
    late: tuple[LateBatch, ...] = ()
    #: The generation of the state partition when it was last known to hold both chains.
    generation: Generation | None = None

    @property
    def blob_count(self) -> int:
        return len(self.windows) + sum(batch.counted for batch in self.late)

    @property
    def slot(self) -> Slot:
        """The slot of a snapshot that holds just one closed window, or one sealed batch."""
        if self.late:
            return Slot.late(self.position.id, self.late[0].id)
        return Slot.window(self.position.id, self.windows[0][0])


class _SnapshotHeader(Struct):
    """The header of a stored snapshot."""

    outline: Outline
    fingerprint: Fingerprint


@dataclass(frozen=True)
class Snapshot:
    """Windows and late batches of one partition in serialised form, with their position.

    The disk stores it whole. For the state topic, `sealed` and `head` split it into parts.
    """

    outline: Outline
    fingerprint: Fingerprint
    #: One stored `Summary` per window, then one `LateUpdates` per batch that counted events.
    blobs: list[bytes]

    @property
    def position(self) -> Position:
        return self.outline.position

    def to_bytes(self) -> bytes:
        # A reader of format 1 would leave out counted late events, and take `progress` for an
        # offset. It can safely ignore all else, which lets two releases run side by side.
        version = 2 if self.position.late_events or self.position.rewound else 1
        return envelope.pack(
            _MAGIC, _SnapshotHeader(self.outline, self.fingerprint), self.blobs, version
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> "Snapshot":
        """Raises DamagedError or NewerStateError. The blobs are not opened."""
        header, blobs = envelope.unpack(_MAGIC, data, _SnapshotHeader)
        outline = header.outline
        if len(blobs) != outline.blob_count or len(outline.events) not in (0, len(outline.windows)):
            raise DamagedError("it does not hold the windows that it lists")
        return cls(header.outline, header.fingerprint, blobs)

    def blob(self, start: int) -> bytes:
        return self.blobs[[first for first, _ in self.outline.windows].index(start)]

    def late_blob(self, batch_id: int) -> bytes:
        counted = [batch.id for batch in self.outline.late if batch.counted]
        return self.blobs[len(self.outline.windows) + counted.index(batch_id)]

    def sealed(self) -> Iterator["Snapshot"]:
        """A snapshot for each closed window, and for each sealed batch of late events."""
        windows, batches = self._sealed_counts()
        position = self.position.trimmed()
        for n in range(windows):
            yield self._part(position, slice(n, n + 1), slice(0, 0))
        for n in range(batches):
            yield self._part(position, slice(0, 0), slice(n, n + 1))

    def head(self) -> "Snapshot":
        """The snapshot of the open windows, and of the batch that may still grow."""
        windows, batches = self._sealed_counts()
        return self._part(self.position, slice(windows, None), slice(batches, None))

    def _sealed_counts(self) -> tuple[int, int]:
        windows = sum(start < self.position.closed_before for start, _ in self.outline.windows)
        return windows, sum(batch.sealed for batch in self.outline.late)

    def _part(self, position: Position, windows: slice, batches: slice) -> "Snapshot":
        whole = self.outline
        outline = Outline(
            position,
            whole.windows[windows.start - 1][0] if windows.start else whole.previous,
            whole.windows[windows],
            whole.events[windows],
            whole.late[batches.start - 1].link if batches.start else whole.previous_late,
            whole.late[batches],
            whole.generation if position is whole.position else None,  # only a head needs it
        )
        blobs = self.blobs[: len(whole.windows)][windows]
        blobs += [self.late_blob(batch.id) for batch in outline.late if batch.counted]
        return Snapshot(outline, self.fingerprint, blobs)


def open_summary(
    blob: bytes,
    sketch_plan: SketchPlan,
    topic: str | None = None,
    unusable: list[str] | None = None,
) -> Summary:
    """Open a stored window of this topic. The `unusable` matrices are treated as missing."""
    with reading_a_window():
        return sketch_plan.restore_summary(*Summary.unpack(blob), topic, unusable or ())


@contextmanager
def reading_a_window() -> Iterator[None]:
    """Turn errors from opening a stored window into DamagedError or NewerStateError."""
    try:
        yield
    except NewerFormatError as error:
        raise NewerStateError(f"the stored state is from a later release: {error}") from None
    except (CorruptSketchError, LookupError, TypeError, ValueError, AttributeError) as error:
        raise DamagedError(f"a window in it is malformed: {error}") from None
