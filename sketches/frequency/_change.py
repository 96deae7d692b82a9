"""The keys that moved most between two matrices."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from sketches.core._exact import ExactMatrix
from sketches.core._kernels import Array
from sketches.core._keys import Keys
from sketches.core._results import Item, Ranking
from sketches.core._updates import Of
from sketches.frequency._top_keys import TopKeys, rank_keys

_Summary = TypeVar("_Summary", ExactMatrix, TopKeys)


@dataclass(frozen=True, slots=True)
class Change(Item):
    """How much one key changed.

    Attributes:
        key, value, low, high: As in `Item`. The value is the change, and is negative for a fall.
        before, after: Estimates of the key's sum in each of the two matrices.
    """

    before: float
    after: float


def top_changes(
    before: _Summary, after: _Summary, of: Of | None = None, k: int = 10, *, delta: float = 0.05
) -> Ranking:
    """The k keys with the largest `after - before`, in either direction, as `Change` items.

    The sketches are subtracted before they are read. So a key that did not change adds no error,
    however heavy it is.

    Parameters:
        before, after: Two `TopKeys` that could be merged, or two `ExactMatrix` with the same seed.
        of: What to compare. The default is what the `TopKeys` summarise, or else "rows".
        k: The most keys to list.
        delta: The probability that the reported bounds are wrong.

    Example:
        >>> before = TopKeys("rows").update(["a", "b"], [0, 0], [1e9, 40])
        >>> after = TopKeys("rows").update(["a", "c"], [0, 0], [1e9, 7])
        >>> [(item.key, item.value) for item in top_changes(before, after).items]
        [('b', -40.0), ('c', 7.0)]
    """
    after._require_same_shape(before)
    if k < 1:
        raise ValueError(f"k must be at least 1, not {k}")
    if isinstance(after, ExactMatrix):
        return _exact_changes(before, after, of or "rows", k)
    sketched = after._counts._shape["of"]
    if of not in (None, sketched):
        raise ValueError(f"these are sketches of {sketched}, not of {of}")
    old = before._candidates
    new = after._candidates
    ids, names, _ = _union(old.ids, old.names, new.ids, new.names)
    difference = after._counts.copy().subtract(before._counts)
    moves = difference._values(ids)
    ranking = rank_keys(names, ids, moves, difference, old.floor + new.floor, k, delta)
    listed = ids[_largest_first(moves)[: len(ranking.items)]]
    ends = before._counts._values(listed).tolist(), after._counts._values(listed).tolist()
    changes = zip(ranking.items, *ends, strict=True)
    return Ranking([Change(i.key, i.value, i.low, i.high, *e) for i, *e in changes], ranking.floor)


def _exact_changes(before: ExactMatrix, after: ExactMatrix, of: Of, k: int) -> Ranking:
    old = before._sums(of)
    new = after._sums(of)
    ids, names, place = _union(old.ids, old.names.packed(), new.ids, new.names.packed())
    ends = np.zeros((2, len(ids)))
    ends[0, place[: len(old.ids)]] = old.values
    ends[1, place[len(old.ids) :]] = new.values
    moves = ends[1] - ends[0]
    order = _largest_first(moves)
    listed = order[: min(k, np.count_nonzero(moves))]
    figures = np.vstack([*[moves[listed]] * 3, ends[:, listed]]).T.tolist()
    changes = zip(names.take(listed).tolist(), figures, strict=True)
    floor = abs(float(moves[order[k]])) if len(order) > k else 0.0
    return Ranking([Change(key, *row) for key, row in changes], floor)


def _union(old_ids: Array, old: Keys, new_ids: Array, new: Keys) -> tuple[Array, Keys, Array]:
    """The ids and keys of both sides, sorted by id, and the place of each input key among them.

    Both sides are needed, because a key that has vanished is listed only by the earlier one.
    """
    both = np.concatenate([old_ids, new_ids])
    ids, first, place = np.unique(both, return_index=True, return_inverse=True)
    return ids, Keys._join_packed([old, new]).take(first), place


def _largest_first(moves: Array) -> Array:
    return np.argsort(-np.abs(moves), kind="stable")
