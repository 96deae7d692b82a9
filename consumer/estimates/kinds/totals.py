"""`kind: totals`."""

from consumer.estimates.base import Answer, Estimate, Need, Setting, View
from sketches import Totals


class TotalsEstimate(Estimate):
    """The exact sum of all values."""

    def sketches(self, setting: Setting) -> dict[str, Need]:
        return {"sum": Need(self.matrix, Totals())}

    def evaluate(self, view: View) -> Answer:
        return Answer({"sum": view.sketch("sum", Totals).sum()})

    def lower_bound(self, setting: Setting) -> float:
        return 8
