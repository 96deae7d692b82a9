"""`kind: product`: AᵀB for two matrices whose rows have the same keys."""

from typing import Literal

from pydantic import Field

from consumer.estimates.base import Answer, Estimate, Need, Setting, View
from consumer.estimates.kinds._linear import WORD, column_count, noted, shared_rows
from sketches import Product, ProductEstimate, Projection
from sketches._paired import aligned
from sketches._product import exact_product
from sketches._projection import ProjectionForm

_MAX_ENTRIES = 1 << 26
_LOST = "the product is too small beside its factors to stand out: choose a smaller epsilon"


class ProductKind(Estimate):
    kind: Literal["product"]
    #: B. None stands for A itself.
    other: str | None = Field(None, alias="with")
    k: int = Field(10, ge=1, le=1000)
    projection: ProjectionForm = "sparse"

    def sketches(self, setting: Setting) -> dict[str, Need]:
        height, width = self._widths(setting)
        if height * width > _MAX_ENTRIES:
            raise ValueError(
                f"a {height:,} by {width:,} product is past the limit of {_MAX_ENTRIES:,} entries"
            )
        blank = self._blank(setting)
        return {"a": Need(self.matrix, blank.a), "b": Need(self._second, blank.b)}

    def evaluate(self, view: View) -> Answer:
        found = self._estimate(view)
        note = None if found.informative else _LOST
        return Answer({"items": found.items, "error": found.error} | noted(note), {"c": found.c})

    def lower_bound(self, setting: Setting) -> float:
        rows = shared_rows(setting, self.matrix, self._second)
        needed = (self.epsilon or 0.1) ** -2
        return WORD * sum(self._widths(setting)) * min(needed, rows or needed)

    @property
    def _second(self) -> str:
        return self.other or self.matrix

    def _widths(self, setting: Setting) -> tuple[int, int]:
        return column_count(setting, self.matrix), column_count(setting, self._second)

    def _blank(self, setting: Setting) -> Product:
        return Product(
            *self._widths(setting),
            rows=shared_rows(setting, self.matrix, self._second),
            projection=self.projection,
            seed=setting.seed,
            **self.accuracy(),
        )

    def _estimate(self, view: View) -> ProductEstimate:
        a, b = view.exact(self.matrix), view.exact(self._second)
        if a is not None and b is not None:
            left, right = aligned([a, b], list(self._widths(view.setting)))
            return exact_product((left.T @ right).toarray(), self.k)
        parts = {role: view.sketch(role, Projection) for role in view.needs}
        return self._blank(view.setting)._over(parts).estimate(self.k, delta=self.delta)
