"""Turns factors into arrays, and writes them to an .npz file for `--arrays`."""

import json
import math
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array

from consumer.common.errors import MatsketchError
from sketches import Keys
from sketches.core import Array

#: A larger factor is written as its nonzero entries.
MAX_DENSE_CELLS = 1 << 25


class FactorAxis(NamedTuple):
    """The rows or the columns of a factor: their keys, and the axis's size if it is an `index`."""

    keys: Keys
    size: int | None

    @property
    def length(self) -> int:
        return len(self.keys) if self.size is None else self.size

    @property
    def positions(self) -> Array:
        """The row or column of the written array that each key goes to."""
        return np.arange(len(self.keys)) if self.size is None else self.keys.indices()

    def names(self) -> Array:
        """Integers where keys are integers, and otherwise text. A pair of keys is a JSON array."""
        if self.keys.are_integers():
            return self.keys.indices()
        texts = [json.dumps(k) if isinstance(k, tuple) else str(k) for k in self.keys.tolist()]
        return np.array(texts, str)

    def legend(self, name: str) -> dict[str, Array]:
        """An array that names each position. An `index` axis needs none: its keys are positions."""
        return {name: self.names()} if self.size is None else {}


def factor(
    name: str, values: Any, row_axis: FactorAxis | None, col_axis: FactorAxis | None
) -> dict[str, Array]:
    """The arrays that store one factor, with each `index` axis expanded to its full size.

    This is one dense array, or, if that would be too large, four that list the nonzero entries.
    """
    shape = [
        side.length if side else n
        for side, n in zip((row_axis, col_axis), values.shape, strict=True)
    ]
    if isinstance(values, np.ndarray) and not any(
        side and side.size for side in (row_axis, col_axis)
    ):
        return {name: values}
    entries = coo_array(values)
    rows = row_axis.positions[entries.row] if row_axis else entries.row
    cols = col_axis.positions[entries.col] if col_axis else entries.col
    if math.prod(shape) > MAX_DENSE_CELLS:
        parts = {"data": entries.data, "row": rows, "col": cols, "shape": np.array(shape)}
        return {f"{name}_{part}": array for part, array in parts.items()}
    dense = np.zeros(shape)
    dense[rows, cols] = entries.data
    return {name: dense}


def prepare(directory: Path) -> None:
    """Create the directory. Raises MatsketchError if it cannot be written to.

    Call it before the first pass, so that a long replay does not fail at its very end.
    """
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise MatsketchError(f"cannot create {directory}: {error.strerror}") from None
    if not os.access(directory, os.W_OK):
        raise MatsketchError(f"cannot write in {directory}: Permission denied")


def write(path: Path, arrays: dict[str, Any]) -> None:
    """Write the file under another name and then rename it, so that it is never half written."""
    unfinished = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with unfinished.open("wb") as file:
            np.savez_compressed(file, **arrays)
        unfinished.replace(path)
    except OSError as error:
        unfinished.unlink(missing_ok=True)
        raise MatsketchError(f"cannot write {path}: {error.strerror}") from None
