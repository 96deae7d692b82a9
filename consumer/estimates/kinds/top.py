"""`top`: the rows, columns or entries of largest magnitude, or with the most partners."""

from typing import Literal

from pydantic import Field

from consumer.estimates.base import Answer, Estimate, Need, Setting, View
from sketches import TopKeys
from sketches._top_keys import epsilon_for
from sketches._updates import Of


class TopEstimate(Estimate):
    of: Of = "rows"
    k: int = Field(10, ge=1, le=10_000)
    by: Literal["value"] = "value"

    def sketches(self, setting: Setting) -> dict[str, Need]:
        epsilon = epsilon_for(self.k, self.epsilon)
        sketch = TopKeys(self.of, epsilon=epsilon, delta=self.delta, seed=setting.seed)
        return {"keys": Need(self.matrix, sketch)}

    def evaluate(self, view: View) -> Answer:
        if (exact := view.exact(self.matrix)) is not None:
            return Answer(exact.top(self.of, self.k))
        return Answer(view.sketch("keys", TopKeys).top(self.k, delta=self.delta))
