"""SᵀA: a few random linear combinations of a matrix's rows."""

import math
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from sketches.core._base import Layout, Settings, Sketch, check_accuracy
from sketches.core._kernels import Array, kernel
from sketches.core._keys import Keys
from sketches.core._updates import Updates
from sketches.linalg._operators import Operator
from sketches.linalg._replicates import BLOCKS, chi_square_quantile

ProjectionForm: TypeAlias = Literal["sparse", "sign"]


class Projection(Sketch, kind="projection"):
    """Keeps SᵀA for a random sign matrix S. This nearly preserves the length of Ax for any one x.

    Rows may be any keys. A sparse S has about 1 / epsilon nonzero entries for each of them.

    Parameters:
        columns: The number of columns. Their keys are the integers from 0.
        rows: Give this if the row keys are the integers from 0 to rows - 1. The matrix is then kept
            exactly when that takes less memory.
        epsilon: The relative error of ‖Ax‖².
        delta: The probability that the error is larger than that.
        projection: "sparse", which is fast, or "sign", the dense matrix that the proofs use.
        seed: Chooses the hash functions. Sketches merge only if their seeds are equal.

    Example:
        >>> sketch = Projection(2).update(["a", "a"], [0, 1], [3, 4])
        >>> (sketch.matrix().T @ sketch.matrix()).round(6).tolist()
        [[9.0, 12.0], [12.0, 16.0]]

    Source: Clarkson and Woodruff, "Numerical linear algebra in the streaming model", 2009, theorem
    2.1.
    """

    _settings = Settings(
        columns=int,
        side=str,
        form=str,
        blocks=int,
        width=int,
        seed=int,
        purpose=str,
        independence=int,
    )

    def __init__(
        self,
        columns: int,
        *,
        rows: int | None = None,
        epsilon: float = 0.1,
        delta: float = 0.05,
        projection: ProjectionForm = "sparse",
        seed: int = 1,
    ) -> None:
        check_accuracy(epsilon, delta)
        check_sizes(columns=columns, rows=rows)
        size = 2.2 * chi_square_quantile(1, delta) / epsilon**2
        # One collision of two heavy rows errs by 1 / blocks, which must stay below epsilon.
        blocks = max(2 * BLOCKS, math.floor(1 / epsilon) + 1)
        independence = 4 * math.ceil(math.log(math.sqrt(2) / delta))
        mixing = mixing_of(size, blocks, projection, independence, seed)
        super().__init__(columns=columns, side="rows", **smaller_of(mixing, rows))

    @property
    def exact(self) -> bool:
        """Whether S is the identity."""
        return bool(self._shape["form"] == "identity")

    def matrix(self) -> Array:
        """SᵀA, scaled so that SSᵀ is the identity on average."""
        return self._scaled(self._table)

    @classmethod
    def _sized(cls, columns: int, mixing: dict[str, Any], side: str = "rows") -> Self:
        """A projection whose S is given by `mixing`. With `side="cols"` it projects Aᵀ."""
        sketch = cls.__new__(cls)
        Sketch.__init__(sketch, columns=columns, side=side, **mixing)
        return sketch

    @property
    def _mixing(self) -> dict[str, Any]:
        """The settings of S: the fields of its `Operator`."""
        return {name: self._shape[name] for name in Operator._fields}

    @property
    def _operator(self) -> Operator:
        return Operator(**self._mixing)

    @property
    def _table(self) -> Array:
        return self._arrays["table"]

    def _scaled(self, table: Array) -> Array:
        gain = 1.0 if self.exact else self._operator.gain * self._shape["blocks"]
        return table.T / math.sqrt(gain)

    def _of(self, matrix: Array) -> Array:
        """The same projection of another matrix, whose row keys are 0, 1, 2 and so on."""
        ids = Keys.of(np.arange(len(matrix))).ids(self._shape["seed"])
        return self._scaled(self._operator.apply(ids, matrix).T)

    def _in_blocks(self, projected: Array) -> Array:
        """Split a projected matrix into its blocks, each scaled to be a projection by itself."""
        blocks = self._shape["blocks"]
        return projected.reshape(blocks, self._shape["width"], -1) * math.sqrt(blocks)

    def _layout(self) -> Layout:
        size = self._shape["blocks"] * self._shape["width"]
        return {"table": ((self._shape["columns"], size), np.float64)}

    def _check(self) -> None:
        shape = self._shape
        forms = ("sparse", "sign", "identity") if shape["blocks"] == 1 else ("sparse", "sign")
        if shape["form"] not in forms or shape["side"] not in ("rows", "cols"):
            raise ValueError("there is no projection of this form")
        if shape["independence"] > 4096 + 4 * shape["blocks"] * shape["width"]:
            raise ValueError("the hashes are far more independent than any projection needs")

    def _update(self, updates: Updates) -> None:
        mixed = updates.rows
        kept = updates.cols
        if self._shape["side"] == "cols":
            mixed, kept = kept, mixed
        lines = kept.indices(self._shape["columns"])
        if self.exact:
            _add_entries(self._table, lines, mixed.indices(self._shape["width"]), updates.values)
        else:
            self._operator.add(self._table, lines, mixed.ids(self._shape["seed"]), updates.values)


def mixing_of(
    size: float, blocks: int, form: str, independence: int, seed: int, purpose: str = "projection"
) -> dict[str, Any]:
    """The fields of an `Operator` with at least `size` columns. Only "sign" uses `independence`."""
    if form not in ("sparse", "sign"):
        raise ValueError(f"projection must be 'sparse' or 'sign', not {form!r}")
    width = math.ceil(size / blocks)
    if form == "sparse":
        return Operator("sparse", blocks, width, seed, purpose)._asdict()
    return Operator("sign", blocks, width, seed, purpose, independence)._asdict()


def identity(rows: int, seed: int) -> dict[str, Any]:
    """The `mixing` of a projection that keeps the matrix itself."""
    return {**Operator("sparse", 1, rows, seed, "")._asdict(), "form": "identity"}


def smaller_of(mixing: dict[str, Any], rows: int | None) -> dict[str, Any]:
    """`mixing`, or the identity if the matrix has no more rows than its projection would."""
    if rows is not None and rows <= mixing["blocks"] * mixing["width"]:
        return identity(rows, mixing["seed"])
    return mixing


def check_sizes(**sizes: int | None) -> None:
    for name, size in sizes.items():
        if size is not None and (not isinstance(size, int | np.integer) or size < 1):
            raise ValueError(f"{name} must be an integer of at least 1, not {size!r}")


@kernel
def _add_entries(table: Array, lines: Array, places: Array, values: Array) -> None:
    for i in range(len(values)):
        table[lines[i], places[i]] += values[i]
