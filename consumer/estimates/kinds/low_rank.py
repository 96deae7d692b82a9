"""`kind: low_rank`."""

from dataclasses import replace
from typing import Any, Literal, cast

from pydantic import Field

from consumer.estimates.base import Answer, Estimate, Need, Setting, View
from consumer.estimates.kinds._linear import WORD_BYTES, column_name, interval_fields, note_field
from sketches import (
    KeyedLowRank,
    Loading,
    LowRank,
    PrincipalAxes,
    ProjectionForm,
    Sketch,
    SketchCur,
    Structure,
)

_ONLY_NOISE = (
    "no component stands out from the sketch's noise: the spectrum is flat at this epsilon"
)


class LowRankEstimate(Estimate):
    """The largest singular values, with the keys or factors that belong to them.

    The sketch depends on the matrix. Two `index` axes give both factors. A list of `fields` gives
    the right factor. Any other matrix gives only the heaviest keys of each component.
    """

    kind: Literal["low_rank"]
    rank: int = Field(5, ge=1, le=1000)
    #: Whether to compute whole factors if the axes allow it. Their memory grows with the axes.
    factors: bool = True
    #: Whether to give the sketch-CUR form too.
    cur: bool = False
    projection: ProjectionForm = "sparse"

    def sketches(self, setting: Setting) -> dict[str, Need]:
        matrix = setting.matrix(self.matrix)
        height, width = matrix.shape
        options: dict[str, Any] = {"seed": setting.seed, **self.accuracy()}
        sketch: Sketch
        if self.factors and height and width:
            try:
                sketch = LowRank(
                    (height, width), self.rank, cur=self.cur, projection=self.projection, **options
                )
            except ValueError as too_large:
                raise ValueError(f"{too_large}, or set factors: false") from too_large
            return {"factors": Need(self.matrix, sketch)}
        if self.cur:
            raise ValueError(f"cur needs whole factors, and so two index axes in {self.matrix!r}")
        if self.factors and matrix.fields and width:
            sketch = PrincipalAxes(width, self.rank, projection=self.projection, **options)
            return {"axes": Need(self.matrix, sketch)}
        if self.projection != "sparse":
            raise ValueError("projection needs whole factors, and so index axes or fields")
        return {"keyed": Need(self.matrix, KeyedLowRank(self.rank, **options))}

    def evaluate(self, view: View) -> Answer:
        if "factors" in view.needs:
            return self._by_factors(view)
        if "axes" in view.needs:
            return self._by_axes(view)
        if (exact := view.exact(self.matrix)) is not None:
            return Answer(self._result(view, exact.structure(self.rank)))
        found = view.sketch("keyed", KeyedLowRank).structure(delta=self.delta)
        return Answer(self._result(view, found))

    def lower_bound(self, setting: Setting) -> float | None:
        height, width = setting.matrix(self.matrix).shape
        if not (self.factors and height and width):
            return None
        return WORD_BYTES * min(
            (height + width) * self.rank / (self.epsilon or 0.1), height * width
        )

    def _by_factors(self, view: View) -> Answer:
        if (exact := view.exact(self.matrix)) is not None:
            factors = cast(LowRank, view.needs["factors"].sketch).exact_factors(exact)
            cur = SketchCur.from_factors(factors) if self.cur else None
        else:
            sketch = view.sketch("factors", LowRank)
            factors = sketch.factors(delta=self.delta)
            cur = sketch.cur(delta=self.delta) if self.cur else None
        result = self._result(view, factors.structure())
        arrays = {"u": factors.u, "s": factors.s, "vt": factors.vt}
        if cur is not None:
            result |= interval_fields("cur_residual", cur.residual)
            arrays |= {"c": cur.c, "link": cur.u, "r": cur.r}
        return Answer(result, arrays)

    def _by_axes(self, view: View) -> Answer:
        if (exact := view.exact(self.matrix)) is not None:
            axes = cast(PrincipalAxes, view.needs["axes"].sketch).exact_axes(exact)
        else:
            axes = view.sketch("axes", PrincipalAxes).axes(delta=self.delta)
        return Answer(self._result(view, axes.structure()), {"s": axes.s, "vt": axes.vt})

    def _result(self, view: View, found: Structure) -> dict[str, Any]:
        matrix = view.setting.matrix(self.matrix)
        components = found.components
        if matrix.fields:
            components = [
                replace(c, cols=[Loading(column_name(matrix, x.key), x.weight) for x in c.cols])
                for c in components
            ]
        only_noise = bool(components) and components[0].low < components[0].value / 2
        return {
            "singular_values": found.singular_values,
            "components": components,
            **interval_fields("residual", found.residual),
            **note_field(_ONLY_NOISE if only_noise else None),
        }
