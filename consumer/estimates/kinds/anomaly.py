"""`kind: anomaly`."""

from dataclasses import dataclass

from pydantic import Field

from consumer.estimates.base import Answer, Learner, Need, Setting, View
from sketches import AnomalyDetector, Comparisons, ExactMatrix, KeyProfile


@dataclass(slots=True)
class _Model:
    """The detector, with a cache of its last comparison. Only the detector is stored."""

    detector: AnomalyDetector
    #: The last final and complete window that `evaluate` compared. `learn` reuses the comparison,
    #: which saves reading the sketch twice.
    last: tuple[View, Comparisons] | None = None

    def to_bytes(self) -> bytes:
        return self.detector.to_bytes()


class AnomalyEstimate(Learner):
    """How far a window is from the normal traffic learnt so far, and which keys are the cause."""

    rank: int = Field(4, ge=0, le=AnomalyDetector.MAX_RANK)
    history: int = Field(288, ge=AnomalyDetector.MIN_HISTORY, le=10_000)
    accept_after: int | None = Field(None, ge=1)
    fan: bool = True
    k: int = Field(10, ge=1, le=1_000)

    def sketches(self, setting: Setting) -> dict[str, Need]:
        if setting.window_size is None or self.over == "all":
            raise ValueError("anomaly learns from earlier windows, but all time has none")
        profile = KeyProfile(fan=self.fan, seed=setting.seed, **self.accuracy())
        return {"keys": Need(self.matrix, profile)}

    def evaluate(self, view: View) -> Answer:
        model: _Model = view.model or _Model(self._new_detector())
        whole = view.final and view.complete
        seen = model.detector.compare(self._window(view), partial=not whole)
        if whole:
            model.last = view, seen
        return Answer(model.detector.judge(seen, k=self.k, delta=self.delta))

    def learn(self, view: View) -> _Model:
        model: _Model = view.model or _Model(self._new_detector())
        last = model.last
        model.last = None
        if last is not None and last[0] is view:
            model.detector.learn_compared(last[1])
        elif view.complete:
            model.detector.learn(self._window(view))
        return model

    def load_model(self, data: bytes) -> _Model:
        return _Model(self._new_detector().inherit(AnomalyDetector.from_bytes(data)))

    def model_nbytes(self, setting: Setting) -> int:
        return self._new_detector().max_nbytes

    def _new_detector(self) -> AnomalyDetector:
        return AnomalyDetector(
            self.rank, history=self.history, accept_after=self.accept_after, fan=self.fan
        )

    def _window(self, view: View) -> ExactMatrix | KeyProfile:
        exact = view.exact(self.matrix)
        return view.sketch("keys", KeyProfile) if exact is None else exact
