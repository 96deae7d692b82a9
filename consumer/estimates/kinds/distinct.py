"""`kind: distinct`."""

from consumer.estimates.base import Answer, Estimate, Need, Setting, View
from sketches import DistinctKeys, Of


class DistinctEstimate(Estimate):
    """How many different rows, columns or entries were updated."""

    of: Of = "rows"

    def sketches(self, setting: Setting) -> dict[str, Need]:
        sketch = DistinctKeys(self.of, seed=setting.seed, **self.accuracy())
        return {"keys": Need(self.matrix, sketch)}

    def evaluate(self, view: View) -> Answer:
        if (exact := view.exact(self.matrix)) is not None:
            count = exact.count(self.of)
        else:
            count = view.sketch("keys", DistinctKeys).count(delta=self.delta)
        return Answer({"value": round(count.value), "low": int(count.low), "high": int(count.high)})

    def lower_bound(self, setting: Setting) -> float:
        """1/epsilon² bits, and one key (Indyk and Woodruff, 2003)."""
        return (self.epsilon or DistinctKeys.DEFAULT_EPSILON) ** -2 / 8 + 8
