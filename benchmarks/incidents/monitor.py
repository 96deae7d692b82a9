"""One `incidents` estimate, fed window by window through the service's summaries and reporter."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.incidents.flows import address_keys
from consumer.estimates.base import Learner
from consumer.estimates.config import Config
from consumer.estimates.report import Reporter, TrainedModel
from consumer.estimates.sketch_plan import SketchPlan
from consumer.windows import Summary
from sketches import Keys, Updates
from sketches.core import Array

_NAME = "attacks"
_MATRIX = {
    "row": {"field": "src", "type": "ip"},
    "col": {"field": "dst", "type": "ip"},
    "value": "bytes",
}


class Batch(NamedTuple):
    """Some flows. A single number stands for the same in every flow."""

    src: Array | int
    dst: Array | int
    bytes: Array | float
    packets: Array | float = 1
    proto: Array | int = 6
    src_port: Array | int = 50_000
    dst_port: Array | int = 443
    version: int = 4


class Monitor:
    """Stands in for the merger's windows. `options` are those of the estimate."""

    def __init__(self, *, seed: int = 1, size: int = 60, **options: Any) -> None:
        estimate = {"kind": "incidents", "matrix": "traffic", **options}
        self.config = Config.model_validate(
            {
                "seed": seed,
                "window": {"size": size, "empty": "publish"},
                "matrices": {"traffic": _MATRIX},
                "estimates": {_NAME: estimate},
            }
        )
        self._plan = SketchPlan(self.config)
        self._reporter = Reporter(self.config, self._plan, self)
        self._size = size * 10**9
        self._summary = self._plan.new_summary()
        self._has_gap = False
        self._events = 0
        #: The number of the next window.
        self.now = 0

    def fill(self, batches: Sequence[Batch], base: Summary | None = None) -> Summary:
        """A summary of these flows, added to a copy of `base`."""
        summary = self._plan.new_summary()
        if base is not None:
            summary.merge(base)
        for batch in batches:
            columns = dict(zip(Batch._fields, np.broadcast_arrays(*batch[:-1]), strict=False))
            columns = {name: column.ravel() for name, column in columns.items()}
            keys = {name: address_keys(columns[name], batch.version) for name in ("src", "dst")}
            keys |= {name: Keys.of(columns[name]) for name in ("proto", "src_port", "dst_port")}
            positions = self._events + np.arange(len(keys["src"]))
            self._events += len(positions)
            for name, matrix in self.config.matrices.items():
                assert matrix.row
                assert matrix.col
                rows = keys[matrix.row.fields[0]]
                cols = keys[matrix.col.fields[0]]
                values = columns[str(matrix.value)]
                summary.update({name: Updates(rows, cols, values, positions=positions)})
        return summary

    def see(
        self,
        *batches: Batch,
        base: Summary | None = None,
        final: bool = True,
        complete: bool = True,
        window: int | None = None,
    ) -> list[dict[str, Any]]:
        """The items of the next window, or of the one with the number `window`."""
        self._summary = self.fill(batches, base)
        self._has_gap = not complete
        number = self.now if window is None else window
        (report,) = self._reporter.report(number * self._size, final=final)
        self.now += final and window is None
        self.result = report.message["result"]
        return list(self.result["items"])

    def stored(self) -> tuple[bytes, int]:
        """The model's bytes and the next window's number, for `restore`."""
        model = self._reporter.trained_models[_NAME].model
        assert model is not None
        return model.to_bytes(), self.now

    def restore(self, model: bytes, now: int) -> None:
        estimate = self.config.estimates[_NAME]
        assert isinstance(estimate, Learner)
        last_window = (now - 1) * self._size
        self._reporter.trained_models[_NAME] = TrainedModel(estimate.load_model(model), last_window)
        self.now = now

    def starts(self) -> list[int]:
        return []

    def summary(self, start: int) -> Summary:
        return self._summary

    def archive(self) -> None:
        return None

    def dropped(self, start: int | None, end: int | None) -> int:
        return 0

    def has_gap(self, start: int | None, end: int | None) -> bool:
        return self._has_gap
