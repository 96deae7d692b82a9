"""Input in which each row, or each column, arrives in one piece."""

from collections.abc import Iterable, Iterator
from typing import Literal

import numpy as np

from sketches.core._kernels import Array
from sketches.core._keys import Key
from sketches.core._updates import Updates
from sketches.multipass._axis import KeyIndex
from sketches.multipass._memory import MAX_BYTES
from sketches.multipass._passes import BATCH

# After this many integer keys in rising order, the input is assumed to be sorted.
_SORTED_PROMISE = 1 << 17


class OutOfOrderError(ValueError):
    """An update broke the order that an algorithm relies on."""

    def __init__(self, problem: str, key: Key, number: int, position: int | None) -> None:
        super().__init__(problem, key, number, position)
        #: What is wrong, without saying where.
        self.problem = problem
        self.key = key
        #: How many updates of its matrix came before it.
        self.number = number
        #: Its entry in `Updates.positions`, if the batches have them.
        self.position = position

    def __str__(self) -> str:
        return f"update {self.number + 1:,} is out of order: {self.problem}"


class OrderCheck:
    """Raises OutOfOrderError if a row (or column) comes back after another has begun.

    For that it remembers every key. With `forgetful`, it stops remembering once the keys look like
    sorted integers, and only checks that they go on rising.
    """

    def __init__(
        self,
        of: Literal["rows", "cols"],
        seed: int,
        max_bytes: int = MAX_BYTES,
        *,
        forgetful: bool = False,
    ) -> None:
        self._of = of
        self._seed = seed
        self._seen: KeyIndex | None = KeyIndex(seed, 0, max_bytes, named=False)
        self._rising = forgetful
        self._last_id = -1
        self._last_index = np.empty(0, np.int64)
        self._count = 0

    def starts(self, updates: Updates) -> Array:
        """Where in this batch a new row (or column) begins."""
        keys = updates.rows if self._of == "rows" else updates.cols
        ids = keys.ids(self._seed)
        starts = np.flatnonzero(np.diff(ids, prepend=self._last_id))
        heads = keys.take(starts)
        falling = np.ones(len(starts), bool)
        if self._rising and heads.are_integers():
            indices = np.concatenate([self._last_index, heads.indices()])
            falling[: 1 - len(self._last_index)] = False
            falling[1 - len(self._last_index) :] = indices[1:] <= indices[:-1]
            self._last_index = indices[-1:]
        if self._seen is None:
            broken = falling
            problem = "is not above the one before it, in input sorted so far"
        else:
            expected = len(self._seen) + np.arange(len(starts))
            broken = self._seen.place(heads) != expected
            problem = "comes back after others"
            self._rising &= not falling.any()
            if self._rising and len(self._seen) > _SORTED_PROMISE:
                self._seen = None
        if broken.any():
            at = int(starts[broken.argmax()])
            (key,) = keys.take(slice(at, at + 1)).tolist()
            noun = "row" if self._of == "rows" else "column"
            position = None if updates.positions is None else int(updates.positions[at])
            raise OutOfOrderError(f"{noun} {key!r} {problem}", key, self._count + at, position)
        self._last_id = int(ids[-1])
        self._count = self._count + len(ids)
        return starts


def whole_rows(batches: Iterable[Updates], check: OrderCheck, seed: int) -> Iterator[Updates]:
    """Regroup batches so that each holds only whole rows.

    Only the unfinished row is kept in memory. If it grows long, its repeated entries are added up.
    """
    held: list[Updates] = []
    for updates in batches:
        starts = check.starts(updates)
        cut = int(starts[-1]) if len(starts) else 0
        if len(starts) and (held or cut):
            yield Updates.concatenate([*held, updates.take(slice(cut))])
            held = []
        held.append(updates.take(slice(cut, None)))
        if sum(map(len, held[1:])) > max(BATCH, len(held[0])):
            row = Updates.concatenate(held)
            _, first, place = np.unique(
                row.ids("cols", seed), return_index=True, return_inverse=True
            )
            sums = np.bincount(place, row.values)
            held = [
                Updates.concatenate(
                    [Updates.unchecked(row.rows.take(first), row.cols.take(first), sums)]
                )
            ]
    if held:
        yield Updates.concatenate(held)


def row_numbers(updates: Updates, seed: int) -> Array:
    """For whole rows: 0 for each update of the first row, 1 for the second, and so on."""
    ids = updates.ids("rows", seed)
    return np.cumsum(np.diff(ids, prepend=ids[0]) != 0)
