"""The counted events of one batch of late events, and their stored form.

Late events may be scattered over thousands of windows. A summary takes tens of kilobytes even when
it holds one update, so a window with few of them keeps the updates themselves.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from consumer.estimates.sketch_plan import SketchPlan
from consumer.state import envelope
from consumer.state.snapshot import open_summary, reading_a_window
from consumer.windows import Summary
from sketches import Updates
from sketches.core import Array, pack_arrays, unpack_arrays

_MAGIC = b"MSKB"
_FORMAT = 2


class LooseUpdates(NamedTuple):
    """Updates of one matrix that are kept as they are, and not in a summary."""

    #: For each update, the start of its window.
    starts: Array
    updates: Updates

    @classmethod
    def joined(cls, parts: Sequence["LooseUpdates"]) -> "LooseUpdates":
        """Concatenate them into a copy, so that no fetched batch is kept in memory."""
        updates = Updates.concatenate([part.updates for part in parts])
        return cls(np.concatenate([part.starts for part in parts]), updates)


class _LateHeader(Struct):
    """The header of a stored batch."""

    #: The start of the window of each stored summary.
    summaries: list[int]


def pack(loose: Mapping[str, LooseUpdates], summaries: Mapping[int, bytes]) -> bytes:
    """The stored form of a batch.

    `loose` must name every matrix of the config, even one without loose updates.
    """
    arrays: dict[str, Array] = {}
    for number, (starts, unsorted) in enumerate(loose.values()):
        order = np.argsort(starts, kind="stable")
        arrays |= unsorted.take(order).to_arrays(str(number))
        arrays[f"{number}/starts"] = starts[order]
    blobs = [pack_arrays(list(loose), arrays), *summaries.values()]
    return envelope.pack(_MAGIC, _LateHeader(list(summaries)), blobs, _FORMAT)


@dataclass
class LateUpdates:
    """A stored batch of late events, opened for the present config."""

    sketch_plan: SketchPlan
    topic: str
    #: Matrices whose definition has changed since. They are treated as missing from the batch.
    unusable: list[str]
    #: By matrix, in the order of their windows.
    loose: dict[str, LooseUpdates] = field(default_factory=dict)
    stored_summaries: dict[int, bytes] = field(default_factory=dict)

    @classmethod
    def from_bytes(
        cls, data: bytes, sketch_plan: SketchPlan, topic: str, unusable: Collection[str] = ()
    ) -> "LateUpdates":
        header, blobs = envelope.unpack(_MAGIC, data, _LateHeader)
        opened = cls(sketch_plan, topic, list(unusable))
        with reading_a_window():
            opened.stored_summaries = dict(zip(header.summaries, blobs[1:], strict=True))
            names, arrays = unpack_arrays(blobs[0])
            for number, name in enumerate(names):
                if name in sketch_plan.plans and name not in unusable:
                    opened.loose[name] = _load(arrays, number)
        return opened

    def summaries(self) -> Iterator[tuple[int, Summary]]:
        return ((start, self._summary(start)) for start in self.stored_summaries)

    def add_to(self, total: Summary, starts: Sequence[int]) -> None:
        """Add all that the batch holds of these windows."""
        for start in starts:
            if start in self.stored_summaries:
                total.merge(self._summary(start))
        for name, (windows, updates) in self.loose.items():
            chosen: Array | slice
            if len(starts) == 1:
                chosen = slice(*windows.searchsorted([starts[0], starts[0] + 1]))
            else:
                chosen = np.isin(windows, starts)
            total.matrices[name].update(updates.take(chosen))
        self.sketch_plan.mark_missing(total, self.loose, self.topic)

    def _summary(self, start: int) -> Summary:
        return open_summary(
            self.stored_summaries[start], self.sketch_plan, self.topic, self.unusable
        )


def _load(arrays: dict[str, Array], number: int) -> LooseUpdates:
    updates = Updates.from_arrays(arrays, str(number))
    starts = arrays[f"{number}/starts"]
    if starts.shape != (len(updates),) or starts.dtype != np.int64:
        raise ValueError("its late updates do not match their windows")
    return LooseUpdates(starts, updates)
