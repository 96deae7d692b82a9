"""`kind: low_rank`: the leading singular values, and the keys or factors behind them."""

from typing import Literal

from pydantic import Field

from consumer.estimates.base import Answer, Estimate, Need, Setting, View
from sketches import KeyedLowRank


class LowRankEstimate(Estimate):
    kind: Literal["low_rank"]
    rank: int = Field(5, ge=1)

    def sketches(self, setting: Setting) -> dict[str, Need]:
        sketch = KeyedLowRank(self.rank, seed=setting.seed, **self.accuracy())
        return {"keyed": Need(self.matrix, sketch)}

    def evaluate(self, view: View) -> Answer:
        if (exact := view.exact(self.matrix)) is not None:
            found = exact.structure(self.rank)
        else:
            found = view.sketch("keyed", KeyedLowRank).structure(delta=self.delta)
        return Answer(
            {
                "singular_values": found.singular_values,
                "components": found.components,
                "residual": found.residual.value,
                "residual_low": found.residual.low,
                "residual_high": found.residual.high,
            }
        )
