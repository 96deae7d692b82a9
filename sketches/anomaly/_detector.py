"""Learns what a matrix's windows normally look like, and names what does not fit."""

from dataclasses import dataclass
from typing import Any, Self

from sketches.anomaly._baseline import Baseline, Comparisons, without_habitual_bursts
from sketches.anomaly._culprits import Culprit, name_culprits
from sketches.anomaly._features import ENTRIES, KEYS, MEASURES, Measure, Window, read
from sketches.anomaly._key_statistics import Habits
from sketches.anomaly._learning import Lesson
from sketches.anomaly._threshold import LOWEST
from sketches.core._base import arrays_under
from sketches.core._errors import CorruptSketchError, MismatchedSketchError, NewerFormatError
from sketches.core._keys import ADDRESS_BYTES
from sketches.core._storage import pack_arrays, unpack_arrays

_KIND, _VERSION = "anomaly_detector", 1
# Alarms in more than one window of five wear the detector down, as one unbroken alarm does.
_CALMING = 0.25


@dataclass(frozen=True, slots=True)
class Verdict:
    """How far a window is from normal, in spreads. `alarm` is `score > threshold`."""

    score: float
    threshold: float
    alarm: bool
    #: True until `learned` windows reach the number `needed`. No window is judged before that.
    learning: bool
    learned: int
    needed: int
    culprits: list[Culprit]


class AnomalyDetector:
    """Scores each window of a matrix against the low-rank normal of the `history` before it.

    A window is an `ExactMatrix` or a `KeyProfile`, in any mix. The model remembers the heaviest
    rows, columns and entries by name, with their levels, their spreads and `rank` patterns in which
    they move together. Its size does not grow with the data. A window in alarm is not learnt, but a
    key that stays in alarm for `accept_after` windows is taken to have a new normal.

    >>> from sketches import ExactMatrix
    >>> detector = AnomalyDetector(history=12)
    >>> for _ in range(12):
    ...     _ = detector.learn(ExactMatrix().update(["a", "b"], ["x", "x"], [100, 200]))
    >>> culprit = detector.score(ExactMatrix().update(["b"], ["x"], [200])).culprits[0]
    >>> culprit.key, culprit.value
    (('a', 'x'), -100.0)
    """

    MIN_HISTORY = 5
    MAX_RANK = 32

    def __init__(
        self,
        rank: int = 4,
        *,
        history: int = 288,
        accept_after: int | None = None,
        fan: bool = True,
    ) -> None:
        if not 0 <= rank <= self.MAX_RANK:
            raise ValueError(f"rank must be from 0 to {self.MAX_RANK}, not {rank}")
        if history < self.MIN_HISTORY:
            raise ValueError(f"history must be at least {self.MIN_HISTORY} windows, not {history}")
        if accept_after is not None and accept_after < 1:
            raise ValueError(f"accept_after must be at least 1 window, not {accept_after}")
        self._rank, self._history, self._fan = rank, history, fan
        self._needed = min(history, max(10, history // 12))
        self._accept_after = accept_after or self._needed
        self._learned, self._unrest = 0, 0.0
        # Spare factors let a new pattern grow until it displaces an old one.
        self._baselines = {m: Baseline.blank(2 * rank) for m in MEASURES if fan or m[1] != "fan"}

    def score(
        self, window: Window, *, partial: bool = False, k: int = 10, delta: float = 0.05
    ) -> Verdict:
        """Judge a window without learning it. In a `partial` one, only rises count."""
        return self.judge(self.compare(window, partial=partial), k=k, delta=delta)

    def learn(self, window: Window, *, k: int = 10, delta: float = 0.05) -> Verdict:
        """Judge the next whole window as `score` does, then take it in, anomalous or not."""
        seen = self.compare(window, partial=False)
        verdict = self.judge(seen, k=k, delta=delta)
        self.learn_compared(seen)
        return verdict

    @property
    def nbytes(self) -> int:
        return sum(a.nbytes for b in self._baselines.values() for a in b.dump().values())

    @property
    def max_nbytes(self) -> int:
        """The memory to plan for, with keys as long as addresses."""
        per_key = Habits.blank(1, 2 * self._rank).table.nbytes + 2 * ADDRESS_BYTES + 16
        return len(self._baselines) * (KEYS * per_key + 16 * (self._history + 100))

    def to_bytes(self) -> bytes:
        meta = {
            "kind": _KIND,
            "version": _VERSION,
            "settings": {
                "rank": self._rank,
                "history": self._history,
                "accept_after": self._accept_after,
                "fan": self._fan,
            },
            "learned": self._learned,
            "unrest": self._unrest,
        }
        arrays = {
            f"{of}.{by}/{name}": array
            for (of, by), baseline in self._baselines.items()
            for name, array in baseline.dump().items()
        }
        return pack_arrays(meta, arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        meta, arrays = unpack_arrays(data)
        if not isinstance(meta, dict) or meta.get("kind") != _KIND:
            raise MismatchedSketchError("these bytes hold no AnomalyDetector")
        try:
            if meta["version"] > _VERSION:
                raise NewerFormatError(
                    f"anomaly model {meta['version']} is newer than this version's {_VERSION}"
                )
            detector = cls(**meta["settings"])
            detector._learned, detector._unrest = int(meta["learned"]), float(meta["unrest"])
            for of, by in detector._baselines:
                own = arrays_under(f"{of}.{by}", arrays)
                detector._baselines[of, by] = Baseline.load(own, 2 * detector._rank)
        except (CorruptSketchError, NewerFormatError):
            raise
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise CorruptSketchError(f"the stored model is malformed: {error!r}") from error
        return detector

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        return f"<AnomalyDetector of {self._learned:,} windows, {self.nbytes:,} bytes>"

    def inherit(self, other: "AnomalyDetector") -> Self:
        """Take over what a detector with other settings has learnt."""
        self._learned, self._unrest = other._learned, other._unrest
        for measure in self._baselines.keys() & other._baselines.keys():
            baseline = self._baselines[measure] = other._baselines[measure]
            baseline.habits = baseline.habits.resized(len(baseline.names), 2 * self._rank)
        return self

    def _judges(self, measure: Measure) -> bool:
        return self._baselines[measure].windows + 1 >= self._needed

    def compare(self, window: Window, *, partial: bool = False) -> Comparisons:
        seen: Comparisons = {}
        for measure, baseline in self._baselines.items():
            if (reading := read(window, measure, baseline.names)) is not None:
                if measure != ENTRIES and reading.by == "value":
                    reading = without_habitual_bursts(reading, measure[0], seen[ENTRIES])
                seen[measure] = baseline.compare(reading, self._rank, partial)
        return seen

    def judge(self, seen: Comparisons, *, k: int = 10, delta: float = 0.05) -> Verdict:
        if k < 1 or not 0 < delta < 1:
            raise ValueError(f"k must be at least 1 and delta between 0 and 1, not {k} and {delta}")
        if self._learned < self._needed:
            return Verdict(0.0, LOWEST, False, True, self._learned, self._needed, [])
        seen = {measure: each for measure, each in seen.items() if self._judges(measure)}
        # Each measure has thresholds of its own. All scores are put on the scale of one of them.
        threshold = self._baselines[ENTRIES].thresholds[1]
        score = threshold * float(max((c.excess.max(initial=0) for c in seen.values()), default=0))
        alarm = score > threshold
        culprits = name_culprits(seen, threshold, k, delta) if alarm else []
        return Verdict(score, threshold, alarm, False, self._learned, self._needed, culprits)

    def learn_compared(self, seen: Comparisons) -> None:
        """Uses up what `compare` gave for a whole window."""
        if not self._learned:
            # The first window with data was most likely begun midway, so it is only counted.
            self._learned += any(len(comparison.names) for comparison in seen.values())
            return
        lessons = [
            Lesson(self._baselines[m], each, each.flagged & self._judges(m), self._history)
            for m, each in seen.items()
        ]
        alarm = any(lesson.held.any() for lesson in lessons)
        follows_alarm = any(comparison.habits.run.any() for comparison in seen.values())
        # An anomaly also moves keys that stay under the threshold, so none of its window is used.
        teaches, standing = not alarm or self._unrest >= self._accept_after, False
        for lesson in lessons:
            if teaches or not follows_alarm:
                lesson.note_top_scores()
            if teaches:
                lesson.learn_from_the_rest()
            standing |= lesson.note_alarms(self._accept_after)
            lesson.remember()
        unrest = self._unrest + 1 if standing else 0.0 if alarm else self._unrest - _CALMING
        self._unrest = float(min(max(unrest, 0), self._accept_after))
        self._learned += teaches
