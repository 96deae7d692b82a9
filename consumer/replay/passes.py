"""A log as the source that the library reads: one matrix or two, within a span of event time."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from consumer.common.events import Events, MatrixUpdates
from consumer.common.logs import log
from consumer.config.matrices import MatrixConfig
from consumer.replay.bounds import TimeRange
from sketches import Keys, Updates

_NOTHING = MatrixUpdates(Updates([], []), np.empty(0, np.int64))


class Log(Protocol):
    """Input whose extent is fixed."""

    #: How many events the first pass rejected.
    @property
    def rejected(self) -> int: ...

    def read(self, title: str) -> Iterator[Events]:
        """One pass. It may leave out events that are outside the time range."""

    def origin(self, record: int) -> str:
        """Where a record of the latest batch came from."""

    def describe(self) -> dict[str, Any]:
        """The message's `complete` and offsets."""


class Replay:
    def __init__(self, source: Log, matrices: dict[str, MatrixConfig], times: TimeRange) -> None:
        self._log, self._matrices, self._times = source, matrices, times
        #: How many passes the algorithm means to make, if it knows.
        self.expected = 0
        self.passes = self.updates = 0

    def single(self) -> Iterator[Updates]:
        return (batch[0] for batch in self._pass())

    def pairs(self) -> Iterator[tuple[Updates, Updates]]:
        return ((batch[0], batch[1]) for batch in self._pass())

    def origin(self, position: int) -> str:
        """The record behind the update that had this position. It is found by reading again."""
        for events in self._log.read("finding the record"):
            for updates, origins in self._selected(events):
                if position < len(updates):
                    return self._log.origin(int(events.records[origins[position]]))
                position -= len(updates)
        return "a record that is no longer there"

    def _pass(self) -> Iterator[list[Updates]]:
        self.passes += 1
        known = self.passes <= self.expected
        title = f"pass {self.passes}" + (f" of {self.expected}" if known else "")
        count = numbered = 0
        unnamed = any(matrix.row is None for matrix in self._matrices.values())
        for events in self._log.read(title):
            batch, selected = [], list(self._selected(events))
            used = np.unique(np.concatenate([o for _, o in selected])) if unnamed else np.empty(0)
            for updates, origins in selected:
                # Rows without a key are numbered as they come, so that factors line up with them.
                rows = Keys.of(numbered + used.searchsorted(origins)) if unnamed else updates.rows
                positions = np.arange(count, count + len(updates))
                batch.append(Updates.unchecked(rows, updates.cols, updates.values, positions))
                count += len(updates)
            numbered += len(used)
            yield batch
        self.updates = count
        log.info("%s: %s updates", title, f"{count:,}")

    def _selected(self, events: Events) -> Iterator[MatrixUpdates]:
        inside = self._times.holds(events.times) if self._times.bounded else None
        for name in self._matrices:
            updates, origins = events.matrices.get(name, _NOTHING)
            if inside is not None:
                updates, origins = updates.take(inside[origins]), origins[inside[origins]]
            yield MatrixUpdates(updates, origins)
