"""`kind: norm`."""

from dataclasses import asdict
from typing import Literal

from pydantic import Field

from consumer.estimates.base import Answer, Estimate, Need, Setting, View
from consumer.estimates.kinds._linear import WORD_BYTES, note_field
from sketches import CountSketch, Interval, SchattenMethod, SchattenNorm, Sketch

_TOO_FLAT = "the spectrum is flatter than this sketch was sized for: raise effective_rank"


class NormEstimate(Estimate):
    """The Schatten p-norm. For p = 2, the default, this is the Frobenius norm."""

    kind: Literal["norm"]
    p: int = Field(2, ge=1, le=SchattenNorm.MAX_P)
    psd: bool = False
    method: SchattenMethod = "sparse"
    effective_rank: int | None = Field(None, ge=1)

    def sketches(self, setting: Setting) -> dict[str, Need]:
        matrix = setting.matrix(self.matrix)
        col_types = setting.key_type(matrix.col) if matrix.col else "index"
        if self.psd and not (matrix.row and setting.key_type(matrix.row) == col_types):
            raise ValueError(f"psd needs the row and col of {self.matrix!r} to be of one type")
        sketch: Sketch
        if self._is_frobenius:
            sketch = CountSketch("entries", seed=setting.seed, **self.accuracy())
        else:
            sketch = SchattenNorm(
                self.p,
                psd=self.psd,
                shape=matrix.shape,
                effective_rank=self.effective_rank,
                method=self.method,
                seed=setting.seed,
                **self.accuracy(),
            )
        return {"norm": Need(self.matrix, sketch)}

    def evaluate(self, view: View) -> Answer:
        exact = view.exact(self.matrix)
        if self._is_frobenius:
            if exact is not None:
                return Answer(exact.norm())
            return Answer(view.sketch("norm", CountSketch).norm(delta=self.delta))
        blank = view.needs["norm"].sketch
        assert isinstance(blank, SchattenNorm)
        try:
            found = None if exact is None else blank.exact_norm(exact)
            found = found or view.sketch("norm", SchattenNorm).norm(delta=self.delta)
        except ValueError as not_psd:
            return Answer({"value": None, "low": None, "high": None, "note": str(not_psd)})
        return Answer(asdict(found) | note_field(_TOO_FLAT if self._is_too_wide(found) else None))

    def lower_bound(self, setting: Setting) -> float:
        if self.p == 1:
            return WORD_BYTES
        if self.p == 2:
            return (self.epsilon or 0.02) ** -2 / 8  # the bound is in bits
        sizes = [*setting.matrix(self.matrix).shape, self.effective_rank]
        side = min(
            (size for size in sizes if size is not None),
            default=SchattenNorm.DEFAULT_EFFECTIVE_RANK,
        )
        return WORD_BYTES * float(side ** (2 - 4 / self.p))

    @property
    def _is_frobenius(self) -> bool:
        return self.p == 2 and self.method == "sparse"

    def _is_too_wide(self, found: Interval) -> bool:
        """Whether the interval is over twice as wide as a large enough sketch would give."""
        return found.high - found.low > 4 * (self.epsilon or 0.1) * found.value
