"""Factors as the arrays of an .npz file."""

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


class Side(NamedTuple):
    """The keys along one side of a factor, and the size of that axis if it is an index."""

    keys: Keys
    size: int | None

    @property
    def length(self) -> int:
        return len(self.keys) if self.size is None else self.size

    @property
    def places(self) -> Array:
        return np.arange(len(self.keys)) if self.size is None else self.keys.indices()

    def names(self) -> Array:
        """Integers where keys are integers, and otherwise text. A pair of keys is a JSON array."""
        if self.keys.are_integers():
            return self.keys.indices()
        texts = [json.dumps(k) if isinstance(k, tuple) else str(k) for k in self.keys.tolist()]
        return np.array(texts, str)

    def legend(self, name: str) -> dict[str, Array]:
        """On an index axis a key is its own place, so it needs none."""
        return {name: self.names()} if self.size is None else {}


def factor(name: str, values: Any, down: Side | None, across: Side | None) -> dict[str, Array]:
    """A dense or sparse factor, with each index axis at its full size."""
    shape = [
        side.length if side else n for side, n in zip((down, across), values.shape, strict=True)
    ]
    if isinstance(values, np.ndarray) and not any(side and side.size for side in (down, across)):
        return {name: values}
    entries = coo_array(values)
    rows = down.places[entries.row] if down else entries.row
    cols = across.places[entries.col] if across else entries.col
    if math.prod(shape) > MAX_DENSE_CELLS:
        parts = {"data": entries.data, "row": rows, "col": cols, "shape": np.array(shape)}
        return {f"{name}_{part}": array for part, array in parts.items()}
    dense = np.zeros(shape)
    dense[rows, cols] = entries.data
    return {name: dense}


def prepare(directory: Path) -> None:
    """Find out before the first pass, not after the last, that nothing can be written."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise MatsketchError(f"cannot create {directory}: {error.strerror}") from None
    if not os.access(directory, os.W_OK):
        raise MatsketchError(f"cannot write in {directory}: Permission denied")


def write(path: Path, arrays: dict[str, Any]) -> None:
    unfinished = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with unfinished.open("wb") as file:
            np.savez_compressed(file, **arrays)
        unfinished.replace(path)
    except OSError as error:
        unfinished.unlink(missing_ok=True)
        raise MatsketchError(f"cannot write {path}: {error.strerror}") from None
