"""A partition's state at one moment, taken quickly so that another thread can serialise it."""

from dataclasses import dataclass
from functools import cached_property

from consumer.state import late_updates
from consumer.state.fingerprint import Fingerprint
from consumer.state.late_updates import LooseUpdates
from consumer.state.log import Generation
from consumer.state.position import Position
from consumer.state.snapshot import LateBatch, LateLink, Outline, Snapshot
from consumer.windows import Summary
from sketches.core import pack_arrays


class FrozenWindow:
    """A window's summary at one moment, safe to read from another thread.

    An open window is copied, because it keeps changing. It is serialised on first use and only
    once, however many checkpoints include it.
    """

    def __init__(self, summary: Summary, events: int, *, still_open: bool) -> None:
        self.updates = summary.updates
        self.events = events
        self.nbytes = summary.nbytes
        self._meta, self._arrays = summary.dump()
        if still_open:
            self._arrays = {name: array.copy() for name, array in self._arrays.items()}

    @cached_property
    def blob(self) -> bytes:
        blob = pack_arrays(self._meta, self._arrays)
        self._arrays = {}
        return blob


@dataclass
class FrozenBatch:
    """A batch of late events at one moment. Like `FrozenWindow`, it is serialised only once."""

    outline: LateBatch
    loose: dict[str, LooseUpdates]
    summaries: dict[int, FrozenWindow]
    #: About how much memory it holds.
    nbytes: int

    @cached_property
    def blob(self) -> bytes:
        summaries = {start: window.blob for start, window in sorted(self.summaries.items())}
        return late_updates.pack(self.loose, summaries)


@dataclass(frozen=True)
class Checkpoint:
    """Everything that must be saved of one partition, not yet serialised."""

    position: Position
    #: The last window that the state topic is known to hold.
    previous: int | None
    #: The open windows, and the closed ones not known to be in the state topic.
    windows: dict[int, FrozenWindow]
    #: The last batch of late events that the state topic is known to hold.
    previous_late: LateLink | None
    #: The batches after that one.
    late: list[FrozenBatch]

    def snapshot(self, fingerprint: Fingerprint, generation: Generation | None) -> Snapshot:
        """Serialise the windows and batches.

        This is the slow part, so it runs off the poll loop.
        """
        windows = sorted(self.windows.items())
        outline = Outline(
            self.position,
            self.previous,
            tuple((start, window.updates) for start, window in windows),
            tuple(window.events for _, window in windows),
            self.previous_late,
            tuple(batch.outline for batch in self.late),
            generation,
        )
        blobs = [window.blob for _, window in windows]
        blobs += [batch.blob for batch in self.late if batch.outline.counted]
        return Snapshot(outline, fingerprint, blobs)
