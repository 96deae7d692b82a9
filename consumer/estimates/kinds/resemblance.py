"""`kind: resemblance`."""

from dataclasses import astuple

from pydantic import Field

from consumer.estimates.base import Answer, Estimate, Need, Setting, View
from sketches import MinHash, Of

_FIELDS = "value", "low", "high", "containment", "containment_low", "containment_high"


class ResemblanceEstimate(Estimate):
    """How much the keys overlap with those of another matrix, or of the previous window."""

    of: Of = "rows"
    other: str | None = Field(None, alias="with")

    def sketches(self, setting: Setting) -> dict[str, Need]:
        sketch = MinHash(self.of, seed=setting.seed, **self.accuracy())
        if self.other is not None:
            self._check_key_types(setting, self.other)
            return {"keys": Need(self.matrix, sketch), "other": Need(self.other, sketch)}
        if setting.window_size is None or self.over == "all":
            raise ValueError("nothing comes before all time: name a matrix to compare in `with`")
        return {"keys": Need(self.matrix, sketch)}

    def evaluate(self, view: View) -> Answer:
        other_view = view if self.other else view.previous
        if other_view is None:
            return Answer(dict.fromkeys(_FIELDS))
        first, second = view.exact(self.matrix), other_view.exact(self.other or self.matrix)
        if first is not None and second is not None:
            alike = first.resemblance(second, self.of)
            contained = first.containment(second, self.of)
        else:
            keys = view.sketch("keys", MinHash)
            others = other_view.sketch("other" if self.other else "keys", MinHash)
            alike = keys.resemblance(others, delta=self.delta)
            contained = keys.containment(others, delta=self.delta)
        return Answer(dict(zip(_FIELDS, astuple(alike) + astuple(contained), strict=True)))

    def lower_bound(self, setting: Setting) -> float:
        """1/epsilon² bits (Pagh, Stöckel and Woodruff, 2014)."""
        return (self.epsilon or MinHash.DEFAULT_EPSILON) ** -2 / 8

    def _check_key_types(self, setting: Setting, other: str) -> None:
        for side in {"rows": ["row"], "cols": ["col"], "entries": ["row", "col"]}[self.of]:
            axes = [getattr(setting.matrix(name), side) for name in (self.matrix, other)]
            if not all(axes):
                continue
            mine, theirs = map(setting.key_type, axes)
            if mine != theirs:
                raise ValueError(
                    f"the {side} keys of {self.matrix!r} are of type {mine} and those of "
                    f"{other!r} of type {theirs}, so none could ever match"
                )
