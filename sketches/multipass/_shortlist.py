"""The keys of highest score, where a key's score is fixed before the pass begins."""

import numpy as np

from sketches.core._kernels import Array
from sketches.core._keys import Keys
from sketches.core._updates import Of, Updates
from sketches.frequency._count_sketch import CountSketch


class Shortlist:
    """Keeps the `capacity` keys with the highest scores, sorted by id.

    The score needed to enter, `bar`, only rises. So a key that is listed at the end has been listed
    since its first update, and the list does not depend on the order of updates.
    """

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self.ids = np.empty(0, np.int64)
        self.scores = np.empty(0)
        self.names = Keys.of([])
        #: The score and id of the best key that was turned away.
        self._bar = (-1.0, 0)

    @property
    def complete(self) -> bool:
        """Whether every key that was offered is listed."""
        return self._bar[0] < 0

    @property
    def bar(self) -> float:
        """No key outside the list has a higher score."""
        return max(0.0, self._bar[0])

    def find(self, ids: Array) -> Array:
        """Each id's place in the list, or -1."""
        places = np.searchsorted(self.ids, ids)
        return np.where(np.append(self.ids, -1)[places] == ids, places, -1)

    def admit(self, updates: Updates, of: Of, ids: Array, scores: Array) -> Array | None:
        """Offer a batch's keys. If the list changed, return each key's former place, or -1."""
        score, last = self._bar
        above = np.flatnonzero((scores > score) | ((scores == score) & (ids > last)))
        above = above[np.unique(ids[above], return_index=True)[1]]
        new = above[self.find(ids[above]) < 0]
        if not len(new):
            return None
        before = len(self.ids)
        ids, scores = np.append(self.ids, ids[new]), np.append(self.scores, scores[new])
        kept = np.argsort(ids, kind="stable")
        excess = len(kept) - self._capacity
        if excess > 0:
            ranked = scores[kept]
            score = float(np.partition(ranked, excess - 1)[excess - 1])
            out = ranked < score
            tied = np.flatnonzero(ranked == score)[: excess - np.count_nonzero(out)]
            out[tied] = True
            self._bar = score, int(ids[kept[tied[-1]]])
            kept = kept[~out]
        names = Keys._join_packed([self.names, updates._names(of, new)])
        self.ids = ids[kept]
        self.scores = scores[kept]
        self.names = names.take(kept).packed()
        return np.where(kept < before, kept, -1)


class HeavySums:
    """Adds up, exactly, the keys that a CountSketch from an earlier pass estimates as largest."""

    def __init__(self, counts: CountSketch, capacity: int) -> None:
        self._counts = counts
        self.keys = Shortlist(capacity)
        self.sums = np.zeros(0)

    def update(self, updates: Updates) -> None:
        of = self._counts._shape["of"]
        seed = self._counts._shape["seed"]
        ids, first, which = np.unique(updates.ids(of, seed), return_index=True, return_inverse=True)
        former = self.keys.admit(updates.take(first), of, ids, np.abs(self._counts._values(ids)))
        if former is not None:
            self.sums = np.append(self.sums, 0)[former]
        places = self.keys.find(ids)
        self.sums[places[places >= 0]] += np.bincount(which, updates.values)[places >= 0]
