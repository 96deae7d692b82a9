"""`anomaly`: how far a window is from the normal learnt so far, and which keys took it there."""

from dataclasses import dataclass

from pydantic import Field

from consumer.estimates.base import Answer, Learner, Need, Setting, View
from sketches import AnomalyDetector, Comparisons, ExactMatrix, KeyProfile


@dataclass(slots=True)
class _Model:
    detector: AnomalyDetector
    #: The whole window judged last, so that learning it need not read it again.
    last: tuple[View, Comparisons] | None = None

    def to_bytes(self) -> bytes:
        return self.detector.to_bytes()


class AnomalyEstimate(Learner):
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
        model: _Model = view.model or _Model(self._blank())
        whole = view.final and view.complete
        seen = model.detector.compare(self._window(view), partial=not whole)
        if whole:
            model.last = view, seen
        return Answer(model.detector.judge(seen, k=self.k, delta=self.delta))

    def learn(self, view: View) -> _Model:
        model: _Model = view.model or _Model(self._blank())
        last, model.last = model.last, None
        if last is not None and last[0] is view:
            model.detector.learn_compared(last[1])
        elif view.complete:
            model.detector.learn(self._window(view))
        return model

    def load_model(self, data: bytes) -> _Model:
        return _Model(self._blank().inherit(AnomalyDetector.from_bytes(data)))

    def model_nbytes(self, setting: Setting) -> int:
        return self._blank().max_nbytes

    def _blank(self) -> AnomalyDetector:
        return AnomalyDetector(
            self.rank, history=self.history, accept_after=self.accept_after, fan=self.fan
        )

    def _window(self, view: View) -> ExactMatrix | KeyProfile:
        exact = view.exact(self.matrix)
        return view.sketch("keys", KeyProfile) if exact is None else exact
