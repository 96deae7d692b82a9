"""`kind: sample`."""

from pydantic import Field

from consumer.estimates.base import Answer, Estimate, Need, Setting, View
from sketches import WeightedSample


class SampleEstimate(Estimate):
    """A random sample of `k` updates, in which larger updates are more likely."""

    k: int = Field(10, ge=1, le=10_000)

    def sketches(self, setting: Setting) -> dict[str, Need]:
        return {"sample": Need(self.matrix, WeightedSample(self.k, seed=setting.seed))}

    def evaluate(self, view: View) -> Answer:
        return Answer({"items": view.sketch("sample", WeightedSample).draws()})

    def lower_bound(self, setting: Setting) -> float:
        """A row, a column and a value for each draw."""
        return 24 * self.k
