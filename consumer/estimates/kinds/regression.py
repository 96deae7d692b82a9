"""`kind: regression`."""

from typing import Any, Literal

from consumer.estimates.base import Answer, Estimate, Need, Setting, View
from consumer.estimates.kinds._linear import (
    WORD_BYTES,
    column_count,
    interval_fields,
    note_field,
    shared_rows,
)
from sketches import Fit, Projection, ProjectionForm, Regression
from sketches.core import Array


class RegressionEstimate(Estimate):
    """The least-squares fit that predicts the columns of `target` from the columns of `matrix`."""

    kind: Literal["regression"]
    target: str
    intercept: bool = False
    projection: ProjectionForm = "sparse"

    def sketches(self, setting: Setting) -> dict[str, Need]:
        parts = self._new_sketch(setting).parts
        return {
            role: Need(self.target if role == "b" else self.matrix, parts[role]) for role in parts
        }

    def evaluate(self, view: View) -> Answer:
        fit = self._fit(view)
        result: dict[str, Any] = {
            "coefficients": _listed(fit.x),
            "coefficients_low": _listed(fit.low),
            "coefficients_high": _listed(fit.high),
            **interval_fields("residual", fit.residual),
            "ratio": fit.ratio,
            "rank": fit.rank,
        }
        if features := view.setting.matrix(self.matrix).fields:
            result["features"] = [*features, *["intercept"] * self.intercept]
        if targets := view.setting.matrix(self.target).fields:
            result["targets"] = targets
        return Answer(result | note_field(_note(fit)), {"x": fit.x})

    def lower_bound(self, setting: Setting) -> float:
        features = column_count(setting, self.matrix) + self.intercept
        needed = features / (self.epsilon or 0.01)
        rows = shared_rows(setting, self.matrix, self.target)
        return WORD_BYTES * features * min(needed, rows or needed)

    def _new_sketch(self, setting: Setting) -> Regression:
        rows = shared_rows(setting, self.matrix, self.target)
        key = setting.matrix(self.matrix).row
        if self.intercept and key is not None and rows is None:
            raise ValueError(
                f"intercept must count each row once, but the keyed rows of {self.matrix!r} "
                "may repeat, and no small sketch remembers which it has seen: number them "
                "(`type: index`), drop `row` so that each event is a row, or add a feature "
                "that sums to 1 in every row"
            )
        return Regression(
            column_count(setting, self.matrix),
            column_count(setting, self.target),
            intercept=self.intercept,
            rows=rows,
            projection=self.projection,
            seed=setting.seed,
            **self.accuracy(),
        )

    def _fit(self, view: View) -> Fit:
        blank = self._new_sketch(view.setting)
        a = view.exact(self.matrix)
        b = view.exact(self.target)
        if a is not None and b is not None and (fit := blank.exact_fit(a, b)) is not None:
            return fit
        parts = {role: view.sketch(role, Projection) for role in view.needs}
        return blank.with_parts(parts).solve(delta=self.delta)


def _listed(x: Array) -> Any:
    """A flat list for one target. For several, a list for each feature."""
    return (x[:, 0] if x.shape[1] == 1 else x).tolist()


def _note(fit: Fit) -> str | None:
    if fit.rank == 0:
        return "every feature is zero, so there is nothing to fit"
    if fit.rank < len(fit.x):
        return (
            f"only {fit.rank} of the {len(fit.x)} features are independent, "
            "so other coefficients fit as well as these"
        )
    if ((fit.low < 0) & (fit.high > 0)).all():
        return "no coefficient can be told from zero at this epsilon"
    return None
