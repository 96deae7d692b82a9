"""`kind: product`."""

from dataclasses import replace
from typing import Literal, cast

import numpy as np
from pydantic import Field

from consumer.estimates.base import Answer, Estimate, Need, Setting, View
from consumer.estimates.kinds._linear import WORD_BYTES, column_name, note_field, shared_rows
from sketches import Key, KeyedProduct, Product, ProductEstimate, ProjectionForm

_MAX_ENTRIES = 1 << 26
_ONLY_NOISE = "the product is too small beside its factors to stand out: choose a smaller epsilon"


class MatrixProductEstimate(Estimate):
    """The product AᵀB of two matrices whose rows have the same keys, and its largest entries."""

    kind: Literal["product"]
    #: The name of the matrix B. None means AᵀA.
    other: str | None = Field(None, alias="with")
    k: int = Field(10, ge=1, le=1000)
    #: Whether to estimate the whole product if the columns are numbered. Otherwise only the columns
    #: with the largest norms are kept.
    whole: bool = True
    projection: ProjectionForm = "sparse"

    def sketches(self, setting: Setting) -> dict[str, Need]:
        blank = self._new_sketch(setting)
        return {"a": Need(self.matrix, blank.a), "b": Need(self._second, blank.b)}

    def evaluate(self, view: View) -> Answer:
        found = self._estimate(view)
        a, b = view.setting.matrix(self.matrix), view.setting.matrix(self._second)
        keys = (cast(tuple[Key, Key], item.key) for item in found.items)
        items = [
            replace(item, key=(column_name(a, i), column_name(b, j)))
            for item, (i, j) in zip(found.items, keys, strict=True)
        ]
        arrays = {"c": found.c}
        for name, matrix, names in zip(
            ("a_cols", "b_cols"), (a, b), found.keys or (), strict=False
        ):
            arrays[name] = np.array([str(column_name(matrix, key)) for key in names], str)
        result = {"items": items, "floor": found.floor, "error": found.error}
        return Answer(result | note_field(None if found.informative else _ONLY_NOISE), arrays)

    def lower_bound(self, setting: Setting) -> float | None:
        if (widths := self._widths(setting)) is None:
            return None
        rows = shared_rows(setting, self.matrix, self._second)
        needed = (self.epsilon or 0.1) ** -2
        return WORD_BYTES * sum(widths) * min(needed, rows or needed)

    @property
    def _second(self) -> str:
        return self.other or self.matrix

    def _widths(self, setting: Setting) -> tuple[int, int] | None:
        """The product's shape, or None if only its largest entries are estimated."""
        a, b = (setting.matrix(name).shape[1] for name in (self.matrix, self._second))
        return (a, b) if self.whole and a and b else None

    def _new_sketch(self, setting: Setting) -> Product | KeyedProduct:
        rows = shared_rows(setting, self.matrix, self._second)
        widths = self._widths(setting)
        if widths is None:
            if self.projection != "sparse":
                raise ValueError("projection needs the whole product, and so index cols or fields")
            return KeyedProduct(seed=setting.seed, **self.accuracy())
        if widths[0] * widths[1] > _MAX_ENTRIES:
            raise ValueError(
                f"a {widths[0]:,} by {widths[1]:,} product is past the limit of {_MAX_ENTRIES:,} "
                "entries: set whole: false for only its largest"
            )
        return Product(
            *widths, rows=rows, projection=self.projection, seed=setting.seed, **self.accuracy()
        )

    def _estimate(self, view: View) -> ProductEstimate:
        a, b = view.exact(self.matrix), view.exact(self._second)
        blank = self._new_sketch(view.setting)
        if a is not None and b is not None:
            return blank.exact_estimate(a, b, self.k)
        parts = {role: view.sketch(role, type(part)) for role, part in blank.parts.items()}
        return blank.with_parts(parts).estimate(self.k, delta=self.delta)
