"""A partition's state at one moment, taken quickly so that another thread can serialise it."""

from dataclasses import dataclass
from functools import cached_property

from consumer.state.fingerprint import Fingerprint
from consumer.state.position import Position
from consumer.state.snapshot import Outline, Snapshot
from consumer.windows import Summary
from sketches import _wire


class FrozenWindow:
    """Serialised at most once, however many checkpoints it is in."""

    def __init__(self, summary: Summary, *, still_open: bool) -> None:
        self.updates, self.nbytes = summary.updates, summary.nbytes
        self._meta, self._arrays = summary.dump()
        if still_open:
            self._arrays = {name: array.copy() for name, array in self._arrays.items()}

    @cached_property
    def blob(self) -> bytes:
        blob = _wire.pack(self._meta, self._arrays)
        self._arrays = {}
        return blob


@dataclass(frozen=True)
class Checkpoint:
    position: Position
    #: The last window that the state topic is known to hold.
    previous: int | None
    #: The open windows, and the closed ones not known to be in the state topic.
    windows: dict[int, FrozenWindow]

    def snapshot(self, fingerprint: Fingerprint) -> Snapshot:
        windows = sorted(self.windows.items())
        listing = tuple((start, window.updates) for start, window in windows)
        outline = Outline(self.position, self.previous, listing)
        return Snapshot(outline, fingerprint, [window.blob for _, window in windows])
