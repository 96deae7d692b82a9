"""How alike two sets of keys are."""

import math
from typing import Self

import numpy as np

from sketches.core._base import Settings, Sketch, check_accuracy, check_keyed, normal_deviations
from sketches.core._errors import CorruptSketchError
from sketches.core._intrinsics import PRIME
from sketches.core._kernels import Array
from sketches.core._keys import Keys
from sketches.core._results import Interval
from sketches.core._updates import KeysLike, Of, Updates, checked_of, key_ids

_MAX_SIZE = 1 << 26


class MinHash(Sketch, kind="min_hash"):
    """Compares sets of rows, columns or entries, and keeps only the smallest hashes of each set.

    Two sketches are compared on the hashes that are small enough for both to keep. Those are a
    uniform sample of the union of the sets.

    Parameters:
        of: What to summarise: "rows", "cols" or "entries".
        epsilon: The absolute error of a resemblance.
        delta: The probability that the error is larger than that.
        seed: Chooses the hash functions. Sketches merge only if their seeds are equal.

    Example:
        >>> MinHash().add(["a", "b", "c"]).resemblance(MinHash().add(["b", "c", "d"])).value
        0.5

    Source: Broder, "On the resemblance and containment of documents", 1997.
    """

    DEFAULT_EPSILON = 0.02

    linear = False
    _settings = Settings(of=str, size=int, seed=int)

    def __init__(
        self,
        of: Of = "rows",
        *,
        epsilon: float = DEFAULT_EPSILON,
        delta: float = 0.05,
        seed: int = 1,
    ) -> None:
        check_accuracy(epsilon, delta)
        size = math.ceil((normal_deviations(delta) / (2 * epsilon)) ** 2)
        super().__init__(of=checked_of(of), size=max(16, size), seed=seed)

    def add(self, keys: KeysLike) -> Self:
        """Add keys that belong to no matrix, such as a text's `shingles`."""
        self._keep(key_ids(Keys.of(keys), self._shape["of"], self._shape["seed"]))
        return self

    def resemblance(self, other: Self, *, delta: float = 0.05) -> Interval:
        """The share of all keys that both have, to within epsilon. Two empty sets give 1."""
        mine, theirs, both, whole = self._overlap(other)
        return share(both, mine + theirs - both, whole, delta)

    def containment(self, other: Self, *, delta: float = 0.05) -> Interval:
        """The share of this set's keys that the other set has too.

        The bounds are wide if the other set is much larger.
        """
        mine, _, both, whole = self._overlap(other)
        return share(both, mine, whole or not len(self._hashes), delta)

    @property
    def nbytes(self) -> int:
        return self._hashes.nbytes

    @property
    def max_nbytes(self) -> int:
        return 8 * int(self._shape["size"])

    @property
    def _bar(self) -> int:
        """Every hash up to this one is kept."""
        return int(self._hashes[-1]) if len(self._hashes) == self._shape["size"] else PRIME

    def _overlap(self, other: Self) -> tuple[int, int, int, bool]:
        """Counts of sampled keys (here, in the other, in both), and whether all are sampled."""
        self._require_same_shape(other)
        bar = min(self._bar, other._bar)
        mine, theirs = (sketch._hashes[sketch._hashes <= bar] for sketch in (self, other))
        both = len(np.intersect1d(mine, theirs, assume_unique=True))
        return len(mine), len(theirs), both, bar == PRIME

    def _keep(self, ids: Array) -> None:
        small = ids[ids <= self._bar]
        if len(small):
            hashes = np.sort(np.concatenate([self._hashes, small]))
            distinct = hashes[np.append(True, hashes[1:] != hashes[:-1])]
            self._hashes: Array = distinct[: self._shape["size"]].copy()

    def _reset(self) -> None:
        if not 1 <= self._shape["size"] <= _MAX_SIZE:
            raise ValueError("epsilon is too small for a resemblance")
        self._hashes = np.empty(0, np.int64)

    def _check(self) -> None:
        check_keyed(self)

    def _update(self, updates: Updates) -> None:
        self._keep(updates.ids(self._shape["of"], self._shape["seed"]))

    def _merge(self, other: Self) -> None:
        self._keep(other._hashes)

    def _dump(self) -> dict[str, Array]:
        return {"hashes": self._hashes}

    def _load(self, arrays: dict[str, Array]) -> None:
        hashes = arrays["hashes"]
        if hashes.dtype != np.int64 or hashes.ndim != 1 or len(hashes) > self._shape["size"]:
            raise CorruptSketchError("the stored hashes do not fit their sketch")
        self._keep(hashes)


def shingles(text: str, size: int = 4) -> list[str]:
    """Each run of `size` words in a text. A shorter text is one shingle.

    >>> shingles("a rose is a rose", 3)
    ['a rose is', 'rose is a', 'is a rose']
    """
    if size < 1:
        raise ValueError(f"size must be at least 1, not {size}")
    words = text.split()
    starts = range(max(1, len(words) - size + 1) if words else 0)
    return [" ".join(words[start : start + size]) for start in starts]


def share(hits: int, trials: int, whole: bool, delta: float) -> Interval:
    """A proportion: exact if the trials are the whole set, else with Wilson's interval."""
    if whole:
        value = hits / trials if trials else 1.0
        return Interval(value, value, value)
    if not trials:
        return Interval(0.0, 0.0, 1.0)
    z = normal_deviations(delta)

    def least(count: int) -> float:
        count_less = max(0.0, count - 0.5)  # the correction for continuity
        spread = z * math.sqrt(count_less * (1 - count_less / trials) + z**2 / 4)
        return max(0.0, (count_less + z**2 / 2 - spread) / (trials + z**2)) if count else 0.0

    return Interval(hits / trials, least(hits), 1 - least(trials - hits))
