"""The public data sets in ../shared/data, and matrices made to be hard."""

import csv
import gzip
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from sketches import Updates
from sketches.core import Array

DIRECTORY = Path(__file__).parents[3] / "shared" / "data"


class MissingDataError(Exception):
    pass


@cache
def columns(name: str) -> dict[str, Array]:
    """A CSV file's columns, as text."""
    path = DIRECTORY / name
    if not path.exists():
        raise MissingDataError(f"the data set {name} is not in ../shared/data")
    with gzip.open(path, "rt") if name.endswith(".gz") else path.open() as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, map(np.array, zip(*rows, strict=True)), strict=True))


def email() -> Any:
    """Messages between 1,005 people. This and the next four are SciPy matrices."""
    table = columns("email-eu-core.csv.gz")
    return _summed(table["src"].astype(int), table["dst"].astype(int), 1.0, (1005, 1005))


def bitcoin() -> Any:
    """Signed ratings between 6,006 indices."""
    table = columns("bitcoin-otc.csv")
    rows, cols = table["source"].astype(int), table["target"].astype(int)
    return _summed(rows, cols, table["weight"].astype(float), (6006, 6006))


def flows(name: str = "ibm-flows.csv") -> Any:
    """Bytes between hosts, which are numbered in the order of their names."""
    table = columns(name)
    return _summed(_numbered(table["src"]), _numbered(table["dst"]), table["bytes"].astype(float))


def abilene() -> Any:
    """Bytes in each of 2,016 five-minute windows, for each pair of nodes."""
    table = columns("abilene-week1.csv.gz")
    pairs = _numbered(np.char.add(table["src"], table["dst"]))
    return _summed(_numbered(table["ts"]), pairs, table["bytes"].astype(float))


def buried(matrix: Any, count: int = 1_000_000, share: float = 0.1) -> Any:
    """The matrix beside `count` light entries on keys of their own, with a share of its mass."""
    tail = np.arange(count)
    light = np.random.default_rng(0).exponential(share * np.abs(matrix.data).sum() / count, count)
    rows, cols = (
        np.append(matrix.row, matrix.shape[0] + tail),
        np.append(matrix.col, matrix.shape[1] + tail),
    )
    return coo_array((np.append(matrix.data, np.ceil(light)), (rows, cols)))


def casp() -> tuple[Array, Array]:
    """Nine features of very different scales, and their target."""
    table = columns("casp.csv")
    features = np.column_stack([table[f"F{number}"].astype(float) for number in range(1, 10)])
    return features, table["y"].astype(float)[:, None]


def with_spectrum(values: Array, shape: tuple[int, int], per_row: int = 4) -> Any:
    """A sparse matrix with exactly these singular values, each on rows and columns of its own."""
    random = np.random.default_rng(0)
    rows, cols = random.permutation(shape[0]), random.permutation(shape[1])
    size = min(per_row, min(shape) // len(values))
    which, i, j = np.indices((len(values), size, size)).reshape(3, -1)
    return _summed(rows[which * size + i], cols[which * size + j], values[which] / size, shape)


def cancelling(matrix: Any, size: float = 1e9) -> Updates:
    """An integer matrix's entries, among as many huge updates that are all taken back."""
    true, random = Updates.from_matrix(matrix), np.random.default_rng(0)
    rows, cols = (random.integers(0, side, len(true)) for side in matrix.shape)
    huge = random.integers(1, int(size), len(true))
    return Updates(
        np.concatenate([rows, true.rows.indices(), rows]),
        np.concatenate([cols, true.cols.indices(), cols]),
        np.concatenate([huge, true.values, -huge]),
    )


def dense_bytes(*matrices: Any) -> int:
    """The size of the data, for matrices with numbered axes."""
    return sum(8 * int(matrix.shape[0]) * int(matrix.shape[1]) for matrix in matrices)


def keyed_bytes(*matrices: Any) -> int:
    """The size of the data, for matrices known by key: two keys and a value per entry."""
    return sum(24 * int(matrix.nnz) for matrix in matrices)


def _numbered(names: Array) -> Array:
    return np.unique(names, return_inverse=True)[1]


def _summed(rows: Array, cols: Array, values: Any, shape: tuple[int, int] | None = None) -> Any:
    matrix = coo_array((np.broadcast_to(values, len(rows)).copy(), (rows, cols)), shape=shape)
    matrix.sum_duplicates()
    return matrix
