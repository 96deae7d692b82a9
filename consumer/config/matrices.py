"""The `matrices` section: which fields of an event make an update."""

from typing import Any, Literal

from consumer.config.base import Names, Section


class Axis(Section):
    field: str
    type: Literal["ip", "label", "index"] = "label"
    size: int | None = None


class MatrixConfig(Section):
    row: Axis | None = None
    col: Axis | None = None
    value: str | None = None
    where: dict[str, Any] = {}  # noqa: RUF012
    fields: Names | None = None
    #: The input topics that feed this matrix. Empty: all of them.
    topics: Names = ()

    @property
    def shape(self) -> tuple[int | None, int | None]:
        """The sizes of the `index` axes, with None for an unbounded one."""
        cols = len(self.fields) if self.fields else self.col.size if self.col else None
        return self.row.size if self.row else None, cols

    def identity(self) -> dict[str, Any]:
        """Plain data that changes exactly when the same event would give another update."""
        return self.model_dump(mode="json", exclude_defaults=True)
