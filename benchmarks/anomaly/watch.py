"""One estimate, fed window by window through the service's own summaries and reporter."""

from typing import Any

from consumer.estimates.config import Config
from consumer.estimates.report import Reporter
from consumer.estimates.sketch_plan import SketchPlan
from consumer.windows import Summary
from sketches import Updates

NAME = "watch"
_MATRICES = {"m": {"row": {"field": "src"}, "col": {"field": "dst"}, "value": "bytes"}}


class Watch:
    def __init__(self, kind: str = "anomaly", *, seed: int = 1, **options: Any) -> None:
        estimates = {NAME: {"kind": kind, "matrix": "m", **options}}
        self.config = Config.model_validate(
            {"seed": seed, "matrices": _MATRICES, "estimates": estimates}
        )
        self._sketch_plan = SketchPlan(self.config)
        self.reporter = Reporter(self.config, self._sketch_plan, self)
        self._size = self.config.window.nanoseconds or 0
        self._summaries: dict[int, Summary] = {}
        self._gaps: set[int] = set()
        self._now = 0

    def see(
        self, *batches: Updates, sketched: bool = False, final: bool = True, complete: bool = True
    ) -> dict[str, Any]:
        """The result for the next window. Time moves on if it is final."""
        self.fill(*batches, sketched=sketched)
        if not complete:
            self._gaps.add(self._now)
        return self.report(final=final)

    def fill(self, *batches: Updates, sketched: bool = False) -> Summary:
        """Each batch is a partition's. `sketched` gives up the exact matrix, however small."""
        summary = self._summaries[self._now] = self._sketch_plan.new_summary()
        if sketched:
            summary.matrices["m"]._switch_to_sketches()
        for number, batch in enumerate(batches):
            part = self._sketch_plan.new_summary() if number else summary
            part.update({"m": batch})
            if number:
                summary.merge(part)
        self._summaries.pop(self._now - 8 * self._size, None)
        self.reporter.forget(self._now)
        return summary

    def report(self, *, final: bool = True) -> dict[str, Any]:
        (report,) = self.reporter.report(self._now, final=final)
        self._now += final * self._size
        return dict(report.message["result"])

    def probe(self, *batches: Updates, sketched: bool = False) -> dict[str, Any]:
        """What the next window would give if it were this one. The model does not learn."""
        trained, now = self.reporter.trained_models[NAME], self._now
        last_window = trained.last_window
        trained.last_window = now
        result = self.see(*batches, sketched=sketched)
        trained.last_window = last_window
        self._now = now
        return result

    def model(self) -> bytes:
        model = self.reporter.trained_models[NAME].model
        assert model is not None
        return model.to_bytes()

    def starts(self) -> list[int]:
        return sorted(self._summaries)

    def summary(self, start: int) -> Summary | None:
        return self._summaries.get(start)

    def archive(self) -> None:
        return None

    def dropped(self, start: int | None, end: int | None) -> int:
        return 0

    def has_gap(self, start: int | None, end: int | None) -> bool:
        return any((start or 0) <= gap < (end or 0) for gap in self._gaps)
