"""`kind: top`."""

import math
from typing import Literal

from pydantic import Field

from consumer.estimates.base import Answer, Estimate, Need, Setting, View
from sketches import Of, TopFans, TopKeys

_NOTHING_STANDS_OUT = "no key stands out from the rest; a smaller epsilon would look further down"


class TopEstimate(Estimate):
    """The `k` rows, columns or entries with the largest magnitude, or with the most partners."""

    of: Of = "rows"
    k: int = Field(10, ge=1, le=10_000)
    by: Literal["value", "fan"] = "value"

    def sketches(self, setting: Setting) -> dict[str, Need]:
        options = {**self.accuracy(), "epsilon": self._epsilon(), "seed": setting.seed}
        if self.by == "value":
            return {"keys": Need(self.matrix, TopKeys(self.of, **options))}
        if self.of == "entries":
            raise ValueError("by: fan counts the partners of rows or cols; entries have none")
        return {"fans": Need(self.matrix, TopFans(self.of, **options))}

    def evaluate(self, view: View) -> Answer:
        if (exact := view.exact(self.matrix)) is not None:
            return Answer((exact.top if self.by == "value" else exact.top_fans)(self.of, self.k))
        if self.by == "fan":
            ranking = view.sketch("fans", TopFans).top(self.k, delta=self.delta)
        else:
            ranking = view.sketch("keys", TopKeys).top(self.k, delta=self.delta)
        if ranking.floor and not ranking.items:
            return Answer({"items": [], "floor": ranking.floor, "note": _NOTHING_STANDS_OUT})
        return Answer(ranking)

    def lower_bound(self, setting: Setting) -> float:
        """A word for each listed key, and for each of the 1/epsilon² that may pass the floor."""
        return 8 * (self.k + self._epsilon() ** -2)

    def _epsilon(self) -> float:
        """The configured epsilon, made smaller if the sketch would be too small for k keys."""
        if self.by == "fan":
            return min(self.epsilon or TopFans.DEFAULT_EPSILON, 2 / math.sqrt(self.k))
        return TopKeys.epsilon_for(self.k, self.epsilon)
