"""Reads a source several times, and checks that every pass sees the same updates."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

import numpy as np

from sketches.core._kernels import Array
from sketches.core._updates import Updates

#: A list of batches, or anything else that can be iterated again, or a function that starts a pass.
Source: TypeAlias = Iterable[Updates] | Callable[[], Iterable[Updates]]
#: One log that carries two matrices: each batch is a pair.
PairSource: TypeAlias = (
    Iterable[tuple[Updates, Updates]] | Callable[[], Iterable[tuple[Updates, Updates]]]
)

BATCH = 1 << 15
_WORD = (1 << 64) - 1


class SourceChangedError(ValueError):
    """A pass read other updates than the first did, so the two cannot be combined."""


class Passes:
    """Iterating over this makes one pass.

    Batches are cut to one size, whatever the source gives.
    """

    def __init__(self, source: Source | PairSource, seed: int, other: Source | None = None) -> None:
        self._sources = [source] if other is None else [source, other]
        if any(isinstance(each, Iterator | Updates) for each in self._sources):
            raise TypeError(
                "a source must be readable more than once: give a list of Updates, "
                "or a function that returns an iterator of them"
            )
        self._seed = seed
        self._first: tuple[int, int] | None = None
        self._done = 0
        #: Whether there is a second matrix. Known after one pass.
        self.paired = other is not None

    def __iter__(self) -> Iterator[Updates]:
        for side, updates in self.both():
            if side:
                raise TypeError("this algorithm takes one matrix, but the source yields pairs")
            yield updates

    def both(self) -> Iterator[tuple[int, Updates]]:
        """Batches of the first matrix (0) and the second (1), each in its own order."""
        count = checksum = 0
        for side, updates in _recut(self._read()):
            count += len(updates)
            mixed = (updates.ids("entries", self._seed) * 2 + 1) * _bits(updates.values)
            checksum = (checksum + (2 * side + 1) * int(mixed.sum())) & _WORD
            yield side, updates
        self._done += 1
        self._first = self._first or (count, checksum)
        if (count, checksum) != self._first:
            before = self._first[0]
            seen = f"{count:,} updates, not {before:,}" if count != before else "different updates"
            raise SourceChangedError(
                f"the input changed between passes: pass {self._done} read {seen}"
            )

    def _read(self) -> Iterator[tuple[int, Updates]]:
        for side, source in enumerate(self._sources):
            for batch in source() if callable(source) else source:
                if isinstance(batch, Updates):
                    yield side, batch
                elif isinstance(batch, tuple) and [type(b) for b in batch] == [Updates, Updates]:
                    self.paired = True
                    yield from enumerate(batch)
                else:
                    raise TypeError(f"a source yields Updates, not {type(batch).__name__}")


def at_least(minimum: int, **settings: int) -> None:
    for name, value in settings.items():
        if value < minimum:
            raise ValueError(f"{name} must be at least {minimum}, not {value}")


def _bits(values: Array) -> Array:
    bits: Array = values.view(np.int64) ^ (values.view(np.int64) >> 32)
    return bits


def _recut(batches: Iterator[tuple[int, Updates]]) -> Iterator[tuple[int, Updates]]:
    waiting: tuple[list[Updates], list[Updates]] = [], []
    room = [BATCH, BATCH]
    for side, batch in batches:
        at = 0
        while at < len(batch):
            part = batch.take(slice(at, at + room[side]))
            # Copy the part, so that a few updates do not keep a large buffer in memory.
            waiting[side].append(Updates.concatenate([part]))
            at, room[side] = at + len(part), room[side] - len(part)
            if not room[side]:
                yield side, Updates.concatenate(waiting[side])
                waiting[side].clear()
                room[side] = BATCH
    for side, parts in enumerate(waiting):
        if parts:
            yield side, Updates.concatenate(parts)
