"""All that is kept of one window."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from consumer.windows.matrix_summary import MatrixSummary
from sketches import Updates
from sketches.core import Array, pack_arrays, unpack_arrays


@dataclass(slots=True)
class Summary:
    """Of one partition in a worker, and of their sum in the merger. `SketchPlan` makes them."""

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
        for name, matrix in self.matrices.items():
            matrix.merge(other.matrices[name])
        return self

    def dump(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """What `SketchPlan.restore_summary` reads. The arrays may be the live ones."""
        meta, arrays = {}, dict[str, Array]()
        for number, (name, matrix) in enumerate(self.matrices.items()):
            meta[name], own_arrays = matrix.dump()
            arrays |= {f"{number}/{inner}": array for inner, array in own_arrays.items()}
        return meta, arrays

    def to_bytes(self) -> bytes:
        return pack_arrays(*self.dump())

    @staticmethod
    def unpack(data: bytes) -> tuple[Any, dict[str, Array]]:
        return unpack_arrays(data)
