"""`kind: rank`."""

from typing import Literal

from pydantic import Field

from consumer.estimates.base import Answer, Estimate, Need, Setting, View
from consumer.estimates.kinds._linear import note_field
from sketches import Rank


class RankEstimate(Estimate):
    """The exact rank of a matrix of integers or decimals, up to a limit."""

    kind: Literal["rank"]
    #: The highest rank to look for. The time to evaluate grows with its cube.
    limit: int = Field(64, ge=1, le=2048)
    #: Values are whole multiples of 1 / scale.
    scale: int = Field(1, ge=1, le=Rank.MAX_SCALE)

    def sketches(self, setting: Setting) -> dict[str, Need]:
        sketch = Rank(self._effective_limit(setting), scale=self.scale, seed=setting.seed)
        return {"rank": Need(self.matrix, sketch)}

    def evaluate(self, view: View) -> Answer:
        try:
            value = view.sketch("rank", Rank).rank()
        except ValueError as undecidable:
            return Answer({"value": None, "limit": self.limit, "note": str(undecidable)})
        capped = value == self.limit < self._largest_possible(view.setting)
        note = "the rank reaches the limit, and may be higher" if capped else None
        return Answer({"value": value, "limit": self.limit} | note_field(note))

    def lower_bound(self, setting: Setting) -> float:
        return self._effective_limit(setting) ** 2 / 8  # the bound is in bits

    def _largest_possible(self, setting: Setting) -> int:
        sizes = setting.matrix(self.matrix).shape
        return min((size for size in sizes if size is not None), default=self.limit + 1)

    def _effective_limit(self, setting: Setting) -> int:
        return min(self.limit, self._largest_possible(setting))
