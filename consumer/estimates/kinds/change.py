"""`kind: change`."""

from typing import ClassVar

from pydantic import Field

from consumer.estimates.base import Answer, Estimate, Need, Setting, View
from sketches import Of, TopKeys, top_changes


class ChangeEstimate(Estimate):
    """The rows, columns or entries that changed most since the previous window."""

    of: Of = "rows"
    k: int = Field(10, ge=1, le=10_000)
    reads_previous: ClassVar[bool] = True

    def sketches(self, setting: Setting) -> dict[str, Need]:
        if setting.window_size is None or self.over == "all":
            raise ValueError("change compares a window with the one before, but all time has none")
        epsilon = TopKeys.epsilon_for(self.k, self.epsilon)
        sketch = TopKeys(self.of, epsilon=epsilon, delta=self.delta, seed=setting.seed)
        return {"keys": Need(self.matrix, sketch)}

    def evaluate(self, view: View) -> Answer:
        if (previous := view.previous) is None:
            return Answer({"items": [], "floor": None, "partial": not view.final})
        old, new = previous.exact(self.matrix), view.exact(self.matrix)
        if old is not None and new is not None:
            ranking = top_changes(old, new, self.of, self.k)
        else:
            before, after = previous.sketch("keys", TopKeys), view.sketch("keys", TopKeys)
            ranking = top_changes(before, after, k=self.k, delta=self.delta)
        # Missing input in either window looks like a change, and so does input that has not arrived
        # yet. `partial` warns the reader of that.
        whole = all(side.complete and not side.dropped for side in (view, previous))
        partial = not (view.final and whole)
        return Answer({"items": ranking.items, "floor": ranking.floor, "partial": partial})
