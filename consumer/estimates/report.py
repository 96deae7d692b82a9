"""Evaluates the estimates of a window, and makes the messages that users read."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import msgspec

from consumer.common.times import format_time
from consumer.estimates.base import Learner, Model, View
from consumer.estimates.config import Config
from consumer.estimates.sketch_plan import SketchPlan
from consumer.windows import Summary
from consumer.windows.spans import SpanSums, Windows
from sketches.core import Array

#: The version of the messages' layout.
SCHEMA = 1

_encode = msgspec.json.Encoder(enc_hook=lambda value: value.tolist()).encode


@dataclass(frozen=True)
class Report:
    """The message of one estimate for one window, with the arrays that do not fit in it."""

    estimate: str
    #: The window's start in nanoseconds, or None for `size: all`.
    start: int | None
    updates: int
    #: The message, as one line of JSON.
    encoded: bytes
    arrays: dict[str, Array]

    @cached_property
    def message(self) -> dict[str, Any]:
        return msgspec.json.decode(self.encoded, type=dict[str, Any])

    @property
    def key(self) -> str:
        """The message's key in the output topic."""
        return f"{self.estimate}/{'all' if self.start is None else format_time(self.start)}"


@dataclass(slots=True)
class TrainedModel:
    """The model of a `Learner`, and how far it has been trained."""

    model: Model | None
    #: The start of the last window that the model has learnt.
    last_window: int


@contextmanager
def _reporting_errors(
    estimate: str, on_error: Callable[[str, Exception], None] | None
) -> Iterator[None]:
    """Pass an exception to `on_error`, or let it through if there is no such handler."""
    try:
        yield
    except Exception as error:
        if on_error is None:
            raise
        on_error(estimate, error)


class Reporter:
    """Makes the reports of windows, and trains the models of `Learner` estimates.

    Both the merger and `matsketch estimate` use it, which is why they give the same messages.
    """

    def __init__(self, config: Config, sketch_plan: SketchPlan, windows: Windows) -> None:
        self._config = config
        self._sketch_plan = sketch_plan
        self._windows = windows
        self._size = config.window.nanoseconds
        self._spans = SpanSums(sketch_plan.new_summary, windows, self._size or 1)
        self.trained_models: dict[str, TrainedModel] = {}

    def forget(self, start: int) -> None:
        """Drop the cached sums that include this window. Call it when one changes or is deleted."""
        self._spans.forget(start)

    def report(
        self,
        start: int,
        *,
        final: bool,
        offsets: Mapping[str, int] | None = None,
        on_error: Callable[[str, Exception], None] | None = None,
        names: Collection[str] | None = None,
    ) -> list[Report]:
        """Evaluate every estimate of the window at `start`, or only those in `names`.

        Models learn from final windows, so the first final reports must be asked for in time order.
        If an estimate raises, `on_error` gets the exception and the other estimates go on. Without
        `on_error`, the exception is raised.
        """
        sums: dict[tuple[int | None, int | None], Summary] = {}
        wanted = self._config.estimates if names is None else names
        views = {name: self._view(name, start, final, sums) for name in wanted}
        reports = []
        for name, view in views.items():
            with _reporting_errors(name, on_error):
                reports.append(self._report(name, view, offsets))
        # Train last. If reporting fails half way, the models are unchanged for the next try.
        for name, view in views.items():
            with _reporting_errors(name, on_error):
                self._train(name, view)
        return reports

    def _train(self, name: str, view: View) -> None:
        estimate = self._config.estimates[name]
        trained = self.trained_models.get(name)
        if not isinstance(estimate, Learner) or not view.final or view.start is None:
            return
        # Unless a learner asks for them, publishing empty windows must not change what it learns.
        is_empty = self._config.window.empty == "publish" and not view.summary.updates
        if is_empty and not estimate.learns_empty_windows:
            return
        if trained is None or view.start > trained.last_window:
            self.trained_models[name] = TrainedModel(estimate.learn(view), view.start)

    def _report(self, name: str, view: View, offsets: Mapping[str, int] | None) -> Report:
        estimate = self._config.estimates[name]
        trained = self.trained_models.get(name)
        view.model = trained.model if trained else None
        answer = estimate.evaluate(view)
        updates = space = 0
        derived = estimate.derived_matrices(view.setting)
        for matrix, specs in self._sketch_plan.reads[name].items():
            # A derived matrix holds the same events again.
            updates += 0 if matrix in derived else view.summary.matrices[matrix].updates
            space += view.summary.matrices[matrix].nbytes_of(specs)
        message = {
            "schema": SCHEMA,
            "estimate": name,
            "kind": estimate.kind,
            **self._times(name, view.start),
            "status": "final" if view.final else "open",
            "complete": view.complete and not view.dropped,
            "updates": updates,
            "dropped": view.dropped,
            "offsets": offsets or {},
            "space": {"bytes": space},
            "confidence": round(1 - estimate.delta, 12),
            "result": answer.result,
        }
        return Report(name, view.start, updates, _encode(message), answer.arrays)

    def _times(self, name: str, start: int | None) -> dict[str, Any]:
        if start is None or self._size is None:
            return {"window": None}
        end = format_time(start + self._size)
        times: dict[str, Any] = {"window": {"start": format_time(start), "end": end}}
        if self._config.estimates[name].over is not None:
            first, _ = self._span(name, start)
            times["over"] = {"start": None if first is None else format_time(first), "end": end}
        return times

    def _span(self, name: str, start: int) -> tuple[int | None, int | None]:
        """The start and end of the time that an estimate covers for this window. None: no limit."""
        if self._size is None:
            return None, None
        over = self._config.estimates[name].over
        end = start + self._size
        return None if over == "all" else end - (over or self._size), end

    def _view(
        self, name: str, start: int, final: bool, sums: dict[tuple[int | None, int | None], Summary]
    ) -> View:
        """`sums` caches summaries by span, so that estimates with one span add it up once."""
        first, end = span = self._span(name, start)
        if span not in sums:
            single = end is None or first == start
            found = self._windows.summary(start) if single else self._spans.sum(first, end or 0)
            sums[span] = found or self._sketch_plan.new_summary()
        summary = sums[span]
        needs = self._sketch_plan.needs[name]
        reads = self._sketch_plan.reads[name].items()
        covered = all(summary.matrices[matrix].covers(specs) for matrix, specs in reads)

        def previous() -> View | None:
            starts = self._windows.starts()
            if self._size is None or not starts:
                return None
            earlier = (start if first is None else first) - self._size
            return self._view(name, earlier, final, sums) if earlier >= starts[0] else None

        complete = covered and not self._windows.has_gap(first, end)
        window = None if self._size is None else start
        view = View(self._config.setting, summary, needs, window, final, complete, previous)
        view.dropped = self._windows.dropped(first, end)
        return view
