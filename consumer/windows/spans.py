"""Sums of consecutive windows, for `over`."""

from bisect import bisect_left
from collections import OrderedDict
from collections.abc import Callable, Sequence
from typing import Protocol

from consumer.windows.summary import Summary

#: Enough for both ragged ends of a span of a million windows.
CACHED_BLOCKS = 48
#: How many single windows the merger keeps added up.
CACHED_WINDOWS = 16


class Windows(Protocol):
    """Where finished and running windows are kept. What it returns is only read."""

    def starts(self) -> Sequence[int]:
        """The windows that have events, in order."""

    def summary(self, start: int) -> Summary | None: ...

    def archive(self) -> Summary | None:
        """The sum of the windows that `starts` no longer lists, if `over: all` needs it."""

    def has_gap(self, start: int | None, end: int | None) -> bool:
        """Whether input is known to be missing in this time. None means no bound."""

    def dropped(self, start: int | None, end: int | None) -> int:
        """How many events of this time were rejected as late."""


class Spans:
    """Adds aligned blocks of 2, 4, 8... windows, so a span of n costs about 2 log n merges."""

    def __init__(self, new_summary: Callable[[], Summary], windows: Windows, size: int) -> None:
        self._new_summary, self._windows, self._size = new_summary, windows, size
        self._blocks: OrderedDict[tuple[int, int], Summary] = OrderedDict()

    def forget(self, start: int) -> None:
        """Say that this window has changed or gone."""
        number = start // self._size
        for level, index in list(self._blocks):
            if number >> level == index:
                del self._blocks[level, index]

    def sum(self, start: int | None, end: int) -> Summary:
        """Of the windows from `start`, or from the beginning of time, up to `end`."""
        total = self._new_summary()
        if start is None:
            if (archive := self._windows.archive()) is not None:
                total.merge(archive)
            starts = self._windows.starts()
            start = starts[0] if starts else end
        low, high, level = start // self._size, end // self._size, 0
        while low < high:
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
            # Keeping a large block's many parts would push the span's other blocks out.
            if (block := self._block(level - 1, half, keep=False)) is not None:
                total.merge(block)
        if keep:
            self._blocks[level, index] = total
            if len(self._blocks) > CACHED_BLOCKS:
                self._blocks.popitem(last=False)
        return total
