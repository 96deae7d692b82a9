"""Holds the windows of some files, in memory while they fit and on disk after that."""

import sqlite3
from collections import OrderedDict
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cached_property
from typing import Self

from consumer.common.events import Events
from consumer.estimates.sketch_plan import SketchPlan
from consumer.files.scratch import scratch_database
from consumer.windows import ALL_TIME, Summary, split

#: The most memory used for windows, whatever `memory_limit` is. More would save little time.
MAX_HELD_BYTES = 256 << 20
# What a summary's Python objects take, beside its arrays.
_OVERHEAD_BYTES = 4096
_MAX_READ_WINDOWS = 64


class FileWindows:
    """All windows of some files. Add every event first, and only then read the windows.

    A window may be written to disk several times while it fills. Reading it merges those parts.
    """

    def __init__(
        self,
        sketch_plan: SketchPlan,
        size: int | None,
        memory_limit: int,
        *,
        looks_back: bool = True,
    ) -> None:
        """Set `looks_back` to False if only a window and the one before it are read together.

        Older windows are then dropped after they are read, and not written to disk again.
        """
        self._sketch_plan = sketch_plan
        self._size = size
        self._looks_back = looks_back
        self._budget = min(memory_limit // 2, MAX_HELD_BYTES)
        #: The windows in memory, with their sizes. The least recently used is first.
        self._held: OrderedDict[int, tuple[Summary, int]] = OrderedDict()
        self._held_bytes = 0
        # Reading a small window may build all its sketches, which makes it much larger. So windows
        # that were read have their own cache, limited by count.
        self._read: OrderedDict[int, Summary] = OrderedDict()
        self._max_read_windows = min(
            max(self._budget // (4 * sketch_plan.max_nbytes + 1), 3), _MAX_READ_WINDOWS
        )
        self._spilled: set[int] = set()
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._stack.__exit__(*failure)  # type: ignore[arg-type]

    def add(self, events: Events) -> None:
        for start, updates in split(events, self._size):
            if any(map(len, updates.values())):
                summary = self._release(start) or self._sketch_plan.new_summary()
                summary.update(updates)
                self._hold(start, summary)

    def starts(self) -> Sequence[int]:
        return self._starts

    def summary(self, start: int) -> Summary | None:
        if start not in self._read:
            if (summary := self._collect(start)) is None:
                return None
            self._read[start] = summary
            if len(self._read) > self._max_read_windows:
                oldest = self._read.popitem(last=False)
                if self._looks_back:
                    self._spill(*oldest)
        self._read.move_to_end(start)
        return self._read[start]

    def archive(self) -> None:
        return None

    def has_gap(self, start: int | None, end: int | None) -> bool:
        return False

    def dropped(self, start: int | None, end: int | None) -> int:
        return 0

    @cached_property
    def _starts(self) -> list[int]:
        return sorted(self._spilled.union(self._held, self._read)) if self._size else [ALL_TIME]

    @cached_property
    def _disk(self) -> sqlite3.Connection:
        schema = "create table parts (start integer, data blob); create index i on parts (start)"
        return self._stack.enter_context(scratch_database(schema))

    def _collect(self, start: int) -> Summary | None:
        """Remove a window's parts from memory and disk, and return their sum."""
        summary = self._release(start)
        if start in self._spilled:
            for (data,) in self._disk.execute("select data from parts where start = ?", [start]):
                part = self._sketch_plan.summary_from_bytes(data)
                summary = part if summary is None else summary.merge(part)
            self._disk.execute("delete from parts where start = ?", [start])
            self._spilled.remove(start)
        return summary

    def _spill(self, start: int, summary: Summary) -> None:
        self._disk.execute("insert into parts values (?, ?)", [start, summary.to_bytes()])
        self._spilled.add(start)

    def _release(self, start: int) -> Summary | None:
        summary, size = self._held.pop(start, (None, 0))
        self._held_bytes -= size
        return summary

    def _hold(self, start: int, summary: Summary) -> None:
        size = summary.nbytes + _OVERHEAD_BYTES
        self._held[start] = summary, size
        self._held_bytes += size
        while self._held_bytes > self._budget and len(self._held) > 1:
            oldest, (evicted, _) = next(iter(self._held.items()))
            self._spill(oldest, evicted)
            self._release(oldest)
