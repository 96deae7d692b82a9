"""`kind: norm`: the Frobenius norm."""

from typing import Literal

from consumer.estimates.base import Answer, Estimate, Need, Setting, View
from sketches import CountSketch


class Norm(Estimate):
    kind: Literal["norm"]
    p: Literal[2] = 2

    def sketches(self, setting: Setting) -> dict[str, Need]:
        sketch = CountSketch("entries", seed=setting.seed, **self.accuracy())
        return {"norm": Need(self.matrix, sketch)}

    def evaluate(self, view: View) -> Answer:
        if (exact := view.exact(self.matrix)) is not None:
            return Answer(exact.norm())
        return Answer(view.sketch("norm", CountSketch).norm(delta=self.delta))
