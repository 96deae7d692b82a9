"""Turns a replay's input into the batches of updates that `sketches.multipass` reads."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from consumer.common.events import Events, MatrixUpdates
from consumer.common.logs import log
from consumer.config.matrices import MatrixConfig
from consumer.replay.bounds import TimeRange
from sketches import Keys, Updates

_NOTHING = MatrixUpdates(Updates([], []), np.empty(0, np.int64))


class ReplayInput(Protocol):
    """Files or topics that give the same events every time they are read."""

    @property
    def rejected(self) -> int:
        """How many events the first pass rejected."""

    def read(self, title: str) -> Iterator[Events]:
        """Make one pass, with `title` on the progress bar. It may skip events outside the range."""

    def origin(self, record: int) -> str:
        """For an error message: the line or offset of a record in the latest batch."""

    def describe(self) -> dict[str, Any]:
        """The message's fields `complete`, `start_offsets` and `offsets`."""


class Replay:
    """Gives an algorithm the updates within the time range, and counts its passes.

    Each iteration of `single` or `pairs` is one pass over the input.
    """

    def __init__(
        self, source: ReplayInput, matrices: dict[str, MatrixConfig], times: TimeRange
    ) -> None:
        self._input = source
        self._matrices = matrices
        self._times = times
        #: For the progress bar: how many passes the algorithm will make, or 0 if that is unknown.
        self.expected_passes = 0
        self.passes = self.updates = 0

    def single(self) -> Iterator[Updates]:
        """One pass over one matrix."""
        return (batch[0] for batch in self._pass())

    def pairs(self) -> Iterator[tuple[Updates, Updates]]:
        """One pass over the two matrices of a product."""
        return ((batch[0], batch[1]) for batch in self._pass())

    def origin(self, position: int) -> str:
        """The line or offset that gave the update at this position. It reads the input again."""
        for events in self._input.read("finding the record"):
            for updates, origins in self._selected(events):
                if position < len(updates):
                    return self._input.origin(int(events.records[origins[position]]))
                position -= len(updates)
        return "a record that is no longer there"

    def _pass(self) -> Iterator[list[Updates]]:
        self.passes += 1
        known = self.passes <= self.expected_passes
        title = f"pass {self.passes}" + (f" of {self.expected_passes}" if known else "")
        count = numbered = 0
        unnamed = any(matrix.row is None for matrix in self._matrices.values())
        for events in self._input.read(title):
            batch = []
            selected = list(self._selected(events))
            used = np.unique(np.concatenate([o for _, o in selected])) if unnamed else np.empty(0)
            for updates, origins in selected:
                # Rows without a key are numbered in input order, so row i of a factor is event i.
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
                updates = updates.take(inside[origins])
                origins = origins[inside[origins]]
            yield MatrixUpdates(updates, origins)
