"""`anomaly`: how far a window is from the normal learnt so far, and which keys took it there."""

from pydantic import Field

from consumer.estimates.base import Answer, Learner, Need, Setting, View
from sketches import AnomalyDetector, ExactMatrix, KeyProfile
from sketches._anomaly.detector import HIGHEST_RANK, SHORTEST_HISTORY


class AnomalyEstimate(Learner):
    rank: int = Field(4, ge=0, le=HIGHEST_RANK)
    history: int = Field(288, ge=SHORTEST_HISTORY, le=10_000)
    accept_after: int | None = Field(None, ge=1)
    fan: bool = True
    k: int = Field(10, ge=1, le=1_000)

    def sketches(self, setting: Setting) -> dict[str, Need]:
        if setting.window_size is None or self.over == "all":
            raise ValueError("anomaly learns from earlier windows, but all time has none")
        profile = KeyProfile(fan=self.fan, seed=setting.seed, **self.accuracy())
        return {"keys": Need(self.matrix, profile)}

    def evaluate(self, view: View) -> Answer:
        partial = not (view.final and view.complete)
        detector, window = view.model or self._blank(), self._window(view)
        return Answer(detector.score(window, partial=partial, k=self.k, delta=self.delta))

    def learn(self, view: View) -> AnomalyDetector:
        detector: AnomalyDetector = view.model or self._blank()
        return detector.learn(self._window(view)) if view.complete else detector

    def load_model(self, data: bytes) -> AnomalyDetector:
        return self._blank()._inherit(AnomalyDetector.from_bytes(data))

    def _blank(self) -> AnomalyDetector:
        return AnomalyDetector(
            self.rank, history=self.history, accept_after=self.accept_after, fan=self.fan
        )

    def _window(self, view: View) -> ExactMatrix | KeyProfile:
        exact = view.exact(self.matrix)
        return view.sketch("keys", KeyProfile) if exact is None else exact
