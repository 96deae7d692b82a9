"""The heaviest rows, columns or entries."""

import math
from typing import cast

import numpy as np

from sketches.core._base import Composite, Settings, check_keyed
from sketches.core._kernels import Array
from sketches.core._keys import Keys
from sketches.core._results import Item, Ranking
from sketches.core._updates import KeysLike, Of
from sketches.frequency._candidates import Candidates
from sketches.frequency._count_sketch import CountSketch, width_for

# Intervals aim at this share of delta. Without a margin, their measured coverage would be below 1 -
# delta about half the time.
_SHARE_OF_DELTA = 0.65


class TopKeys(Composite, kind="top_keys"):
    """Finds the heavy hitters: the keys whose sums are largest in magnitude.

    Updates may be positive or negative. `Candidates` lists the keys that may be heavy, and a
    `CountSketch` estimates their values. A key whose updates cancel stays a candidate, but its
    value is zero and it is not reported.

    Parameters:
        of: What to summarise: "rows", "cols" or "entries".
        epsilon: The error of a key's value, as a share of the 2-norm of all other keys. To rank
            hundreds of keys, take it from `epsilon_for`.
        delta: The probability that the error is larger than that.
        seed: Chooses the hash functions. Sketches merge only if their seeds are equal.

    Example:
        >>> top = TopKeys("rows").update(["a", "b", "c", "c"], [0, 0, 0, 0], [5, -7, 1e9, -1e9])
        >>> [(item.key, item.value) for item in top.top(3).items]
        [('b', -7.0), ('a', 5.0)]

    Source: Charikar, Chen and Farach-Colton, 2002, for the values; Homem and Carvalho, 2010, for
    the candidates.
    """

    DEFAULT_EPSILON = 0.02

    linear = False
    _settings = Settings()

    def __init__(
        self,
        of: Of = "rows",
        *,
        epsilon: float = DEFAULT_EPSILON,
        delta: float = 0.05,
        seed: int = 1,
    ) -> None:
        values = CountSketch(of, epsilon=epsilon, delta=delta, seed=seed)
        candidates = Candidates(of, width_for(epsilon) // 8, seed)
        super().__init__({"values": values, "candidates": candidates})

    @classmethod
    def epsilon_for(cls, k: int, epsilon: float | None = None) -> float:
        """An epsilon that is small enough to rank k keys, and no larger than the one given.

        The sketch needs 2k candidates, and enough counters that k equal keys do not collide.
        """
        largest = math.sqrt(3 / max(16 * k, 4.5 * k ** (4 / 3)))
        return min(epsilon or cls.DEFAULT_EPSILON, largest)

    def top(self, k: int = 10, *, delta: float = 0.05) -> Ranking:
        """Up to k keys, with intervals that all hold together with probability 1 - delta.

        Keys that cannot be told from zero are left out. The floor says how large a missing key can
        be.
        """
        ids = self._candidates.ids
        values = self._counts._values(ids)
        return rank_keys(
            self._candidates.names,
            ids,
            values,
            self._counts,
            self._candidates.floor,
            k,
            delta,
        )

    def query(self, keys: KeysLike, *, delta: float = 0.05) -> list[Item]:
        """The value of any key, heavy or not."""
        return self._counts.query(keys, delta=delta)

    @property
    def _counts(self) -> CountSketch:
        return cast(CountSketch, self._parts["values"])

    @property
    def _candidates(self) -> Candidates:
        return cast(Candidates, self._parts["candidates"])

    def _check(self) -> None:
        self._check_parts(values=CountSketch, candidates=Candidates)
        check_keyed(self)

    def _significant(self, delta: float) -> tuple[Keys, Array, Array]:
        """The names, ids and values of the candidates that stand clear of the noise."""
        ids = self._candidates.ids
        values = self._counts._values(ids)
        (noise,) = self._counts._errors(delta / self._candidates._room)
        clear = np.flatnonzero(np.abs(values) > noise)
        clear = clear[np.argsort(ids[clear])]
        return self._candidates.names.take(clear), ids[clear], values[clear]


def rank_keys(
    names: Keys,
    ids: Array,
    values: Array,
    counts: CountSketch,
    floor: float,
    k: int,
    delta: float,
) -> Ranking:
    """Rank the k largest candidates. `values` come from `counts`; no other key exceeds `floor`."""
    if k < 1:
        raise ValueError(f"k must be at least 1, not {k}")
    if not len(ids):
        return Ranking([], floor)
    sizes = np.abs(values)
    order = np.lexsort((ids, -sizes))
    # A key is listed if noise alone could give no key such a value (`for_all`). It is also listed
    # if noise could do so for only a few (`for_k`), and it is above the floor.
    for_all, for_k = counts._errors(delta / counts._shape["width"], delta / k)
    noise = min(for_all, max(floor, for_k))
    # The largest estimates tend to be those that are too high. So the intervals must also hold for
    # the other keys that could have been chosen. Their number grows in coarse steps, so that it
    # does not depend on which light keys happen to be candidates.
    last = max(noise, sizes[order[:k][-1]])
    chances = counts._chances(last - sizes[order[k:]]) * (last > 0)
    contenders = 1.1 * k
    while k + np.minimum(1, chances * contenders / delta).sum() / 2 > contenders:
        contenders *= 1.5
    (error,) = counts._errors(_SHARE_OF_DELTA * delta / contenders)
    listed = order[:k][sizes[order[:k]] > noise]
    if len(listed) < len(order):
        floor = max(floor, float(sizes[order[len(listed)]]) + error)
    pairs = zip(names.take(listed).tolist(), values[listed].tolist(), strict=True)
    return Ranking([Item(key, value, value - error, value + error) for key, value in pairs], floor)
