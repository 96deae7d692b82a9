"""Low-rank structure told in real keys."""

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
    """A key's coordinate in a unit singular vector."""

    key: Key
    weight: float


@dataclass(frozen=True, slots=True)
class Component:
    """A singular value, its bounds, and the leading keys of its two vectors.

    A side spread over very many light keys, such as the sources of a flood, lists none.
    """

    value: float
    low: float
    high: float
    rows: list[Loading]
    cols: list[Loading]


@dataclass(frozen=True, slots=True)
class Structure:
    """The leading components, and the Frobenius norm of what they leave unexplained."""

    components: list[Component]
    residual: Interval

    @property
    def singular_values(self) -> list[float]:
        return [component.value for component in self.components]


def named_components(
    triplets: Triplets, rows: Keys, cols: Keys, lows: Array, highs: Array, keys: int
) -> list[Component]:
    """Coordinates beyond the named rows and columns belong to no key, and are passed over."""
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
    leading = (-np.abs(vectors)).argsort(axis=1, kind="stable")[:, :count]
    weights = vectors[np.arange(len(vectors))[:, None], leading].tolist()
    keys = iter(names.take(leading.ravel()).tolist())
    return [
        [Loading(key, w) for w, key in zip(row, keys, strict=False) if abs(w) >= _SMALLEST_WEIGHT]
        for row in weights
    ]
