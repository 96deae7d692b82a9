"""A singular value decomposition, described by the keys that matter most in each vector."""

from dataclasses import dataclass

import numpy as np

from sketches.core._kernels import Array
from sketches.core._keys import Key, Keys
from sketches.core._results import Interval
from sketches.core._svd import Triplets

# A key with less weight than this in a unit vector explains under 0.01% of the component.
_SMALLEST_WEIGHT = 0.01


@dataclass(frozen=True, slots=True)
class Loading:
    """How much one key takes part in a component.

    Attributes:
        key: A row or a column.
        weight: Its coordinate in the singular vector, which has length 1.
    """

    key: Key
    weight: float


@dataclass(frozen=True, slots=True)
class Component:
    """One singular value, with the leading keys of its two singular vectors.

    Attributes:
        value, low, high: The singular value and its bounds.
        rows, cols: The keys with the largest weights. A list is empty if its vector is spread over
            very many light keys, such as the sources of a flood.
    """

    value: float
    low: float
    high: float
    rows: list[Loading]
    cols: list[Loading]


@dataclass(frozen=True, slots=True)
class Structure:
    """The largest components of a matrix.

    Attributes:
        components: Largest first.
        residual: The Frobenius norm of the matrix after these components are subtracted.
    """

    components: list[Component]
    residual: Interval

    @property
    def singular_values(self) -> list[float]:
        return [component.value for component in self.components]


def named_components(
    triplets: Triplets, rows: Keys, cols: Keys, lows: Array, highs: Array, keys: int
) -> list[Component]:
    """A component for each triplet.

    Coordinates beyond `rows` and `cols` have no key, and are skipped.
    """
    parts = zip(
        triplets.s.tolist(),
        lows.tolist(),
        highs.tolist(),
        leading_loadings(triplets.u.T[:, : len(rows)], rows, keys),
        leading_loadings(triplets.vt[:, : len(cols)], cols, keys),
        strict=True,
    )
    return [Component(*part) for part in parts]


def leading_loadings(vectors: Array, names: Keys, count: int) -> list[list[Loading]]:
    """For each row of `vectors`, the `count` keys with the largest weights."""
    leading = (-np.abs(vectors)).argsort(axis=1, kind="stable")[:, :count]
    weights = vectors[np.arange(len(vectors))[:, None], leading].tolist()
    keys = iter(names.take(leading.ravel()).tolist())
    return [
        [Loading(key, w) for w, key in zip(row, keys, strict=False) if abs(w) >= _SMALLEST_WEIGHT]
        for row in weights
    ]
