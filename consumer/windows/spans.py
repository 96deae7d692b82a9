"""Sums of consecutive windows, for `over`."""

from bisect import bisect_left
from collections import OrderedDict
from collections.abc import Callable, Sequence
from typing import Protocol

from consumer.windows.summary import Summary

#: A span needs up to two blocks of each size, so this is enough for a million windows.
CACHED_BLOCKS = 48
#: How many windows the merger caches after adding up their partitions.
CACHED_WINDOWS = 16


class Windows(Protocol):
    """A store of windows that estimates can be made from. The merger and files each have one.

    A window is named by its start, in nanoseconds. Do not change the summaries that it returns.
    """

    def starts(self) -> Sequence[int]:
        """The starts of the windows that have events, in order."""

    def summary(self, start: int) -> Summary | None:
        """The window's summary, or None if it has no events."""

    def archive(self) -> Summary | None:
        """The sum of the windows that `starts` no longer lists, if `over: all` needs it."""

    def has_gap(self, start: int | None, end: int | None) -> bool:
        """Whether input is known to be missing in this time. None means no bound."""

    def dropped(self, start: int | None, end: int | None) -> int:
        """How many events of this time were rejected as late."""


class SpanSums:
    """Adds up consecutive windows, and caches partial sums to make the next span cheap.

    The cached blocks form a segment tree. Block (level, index) is the sum of 2**level windows, from
    window number index * 2**level. So a span of n windows costs about 2 log n merges.
    """

    def __init__(self, new_summary: Callable[[], Summary], windows: Windows, size: int) -> None:
        self._new_summary = new_summary
        self._windows = windows
        self._size = size
        self._blocks: OrderedDict[tuple[int, int], Summary] = OrderedDict()

    def forget(self, start: int) -> None:
        """Drop the cached blocks that include this window, because it changed or was deleted."""
        number = start // self._size
        for level, index in list(self._blocks):
            if number >> level == index:
                del self._blocks[level, index]

    def sum(self, start: int | None, end: int) -> Summary:
        """The sum of the windows from `start` up to `end`. With None, from the very first."""
        total = self._new_summary()
        if start is None:
            if (archive := self._windows.archive()) is not None:
                total.merge(archive)
            starts = self._windows.starts()
            start = starts[0] if starts else end
        low, high, level = start // self._size, end // self._size, 0
        while low < high:
            # A block at either end whose sibling is outside the span has no usable parent.
            for index in [low] * (low & 1) + [high - 1] * (high & 1):
                if (block := self._block(level, index)) is not None:
                    total.merge(block)
            low, high, level = (low + 1) >> 1, high >> 1, level + 1
        return total

    def _block(self, level: int, index: int, *, keep: bool = True) -> Summary | None:
        starts = self._windows.starts()
        first, end = (bisect_left(starts, (i << level) * self._size) for i in (index, index + 1))
        if end - first <= 1:
            return self._windows.summary(starts[first]) if end > first else None
        if (level, index) in self._blocks:
            self._blocks.move_to_end((level, index))
            return self._blocks[level, index]
        total = self._new_summary()
        for half in (2 * index, 2 * index + 1):
            # Do not cache the halves: they would push the span's other blocks out of the cache.
            if (block := self._block(level - 1, half, keep=False)) is not None:
                total.merge(block)
        if keep:
            self._blocks[level, index] = total
            if len(self._blocks) > CACHED_BLOCKS:
                self._blocks.popitem(last=False)
        return total
