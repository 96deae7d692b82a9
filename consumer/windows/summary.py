"""All that is kept of one window."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from consumer.windows.matrix_summary import MatrixSummary
from sketches import Updates
from sketches.core import Array, pack_arrays, unpack_arrays


@dataclass(slots=True)
class Summary:
    """The sketches or exact entries of every matrix, for one window.

    In a worker it covers one partition, and in the merger the sum of all. `SketchPlan` makes and
    restores summaries.
    """

    matrices: dict[str, MatrixSummary]

    @property
    def updates(self) -> int:
        return sum(matrix.updates for matrix in self.matrices.values())

    @property
    def nbytes(self) -> int:
        return sum(matrix.nbytes for matrix in self.matrices.values())

    def update(self, updates: Mapping[str, Updates]) -> None:
        for name, batch in updates.items():
            if name in self.matrices:
                self.matrices[name].update(batch)

    def merge(self, other: Self) -> Self:
        """Add `other` to this summary in place, and return this summary."""
        for name, matrix in self.matrices.items():
            matrix.merge(other.matrices[name])
        return self

    def dump(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """The state to store, which `SketchPlan.restore_summary` reads.

        The arrays may not be copies, so a later update can change them.
        """
        meta = {}
        arrays = dict[str, Array]()
        for number, (name, matrix) in enumerate(self.matrices.items()):
            meta[name], own_arrays = matrix.dump()
            arrays |= {f"{number}/{inner}": array for inner, array in own_arrays.items()}
        return meta, arrays

    def to_bytes(self) -> bytes:
        return pack_arrays(*self.dump())

    @staticmethod
    def unpack(data: bytes) -> tuple[Any, dict[str, Array]]:
        return unpack_arrays(data)
