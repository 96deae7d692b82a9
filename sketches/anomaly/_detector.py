"""Learns what a matrix's windows normally look like, and names what does not fit."""

from dataclasses import dataclass
from typing import Any, Self

from sketches.anomaly._baseline import Baseline, Comparisons, without_excused_bursts
from sketches.anomaly._culprits import Culprit, name_culprits
from sketches.anomaly._features import ENTRIES, KEYS, MEASURES, Measure, Window, read
from sketches.anomaly._key_statistics import KeyStatistics
from sketches.anomaly._learning import BaselineUpdate
from sketches.anomaly._threshold import LOWEST
from sketches.core._base import arrays_under
from sketches.core._errors import CorruptSketchError, MismatchedSketchError, NewerFormatError
from sketches.core._keys import ADDRESS_BYTES
from sketches.core._storage import pack_arrays, unpack_arrays

_KIND = "anomaly_detector"
_VERSION = 1
# `_unrest` rises by 1 for a window in alarm, and falls by this much for a quiet one. When it
# reaches `accept_after`, windows in alarm are learnt too. So that happens after one long alarm, and
# also when more than one window in five is in alarm.
_CALMING = 0.25


@dataclass(frozen=True, slots=True)
class Verdict:
    """How unusual one window is.

    Attributes:
        score: The largest distance of a key from its expected value, in multiples of the usual
            distance.
        threshold: The score above which there is an alarm.
        alarm: Whether `score > threshold`.
        learning: True until `learned` reaches `needed`. There are no alarms before that.
        learned, needed: Numbers of windows.
        culprits: The keys that explain an alarm.
    """

    score: float
    threshold: float
    alarm: bool
    learning: bool
    learned: int
    needed: int
    culprits: list[Culprit]


class AnomalyDetector:
    """Learns what the windows of a matrix normally look like, and scores new windows.

    A window is an `ExactMatrix` or a `KeyProfile`, in any mix. The model remembers the heaviest
    rows, columns and entries, with the mean and variance of each, and patterns in which they move
    together. Its size does not grow with the data. A window in alarm is not learnt.

    Parameters:
        rank: The number of patterns, from 0 to `MAX_RANK`.
        history: About how many past windows define normal. At least `MIN_HISTORY`.
        accept_after: After this many windows in alarm, a key's new level is accepted as normal. The
            default is the length of the first learning period.
        fan: Whether to watch the number of distinct partners of each row and column too.

    Example:
        >>> from sketches import ExactMatrix
        >>> detector = AnomalyDetector(history=12)
        >>> for _ in range(12):
        ...     _ = detector.learn(ExactMatrix().update(["a", "b"], ["x", "x"], [100, 200]))
        >>> culprit = detector.score(ExactMatrix().update(["b"], ["x"], [200])).culprits[0]
        >>> culprit.key, culprit.value
        (('a', 'x'), -100.0)

    Source: factor analysis by incremental SVD. There is no proven guarantee; docs/anomalies.md has
    the measured detection rates.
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
        self._rank = rank
        self._history = history
        self._fan = fan
        self._needed = min(history, max(10, history // 12))
        self._accept_after = accept_after or self._needed
        self._learned = 0
        self._unrest = 0.0
        # Spare factors let a new pattern grow until it displaces an old one.
        self._baselines = {m: Baseline.blank(2 * rank) for m in MEASURES if fan or m[1] != "fan"}

    def score(
        self, window: Window, *, partial: bool = False, k: int = 10, delta: float = 0.05
    ) -> Verdict:
        """Judge a window without learning it. In a `partial` one, only rises count."""
        return self.judge(self.compare(window, partial=partial), k=k, delta=delta)

    def learn(self, window: Window, *, k: int = 10, delta: float = 0.05) -> Verdict:
        """Judge the next complete window as `score` does, then update the model with it.

        Call this for every complete window, also for those in alarm.
        """
        seen = self.compare(window, partial=False)
        verdict = self.judge(seen, k=k, delta=delta)
        self.learn_compared(seen)
        return verdict

    @property
    def nbytes(self) -> int:
        """The memory that the model takes now."""
        return sum(a.nbytes for b in self._baselines.values() for a in b.dump().values())

    @property
    def max_nbytes(self) -> int:
        """The memory to plan for, with keys as long as addresses."""
        per_key = KeyStatistics.blank(1, 2 * self._rank).table.nbytes + 2 * ADDRESS_BYTES + 16
        return len(self._baselines) * (KEYS * per_key + 16 * (self._history + 100))

    def to_bytes(self) -> bytes:
        """The settings and the model, in a form that every later version can read."""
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
        """Read what `to_bytes` wrote. It raises the same errors as `Sketch.from_bytes`."""
        meta, arrays = unpack_arrays(data)
        if not isinstance(meta, dict) or meta.get("kind") != _KIND:
            raise MismatchedSketchError("these bytes hold no AnomalyDetector")
        try:
            if meta["version"] > _VERSION:
                raise NewerFormatError(
                    f"anomaly model {meta['version']} is newer than this version's {_VERSION}"
                )
            detector = cls(**meta["settings"])
            detector._learned = int(meta["learned"])
            detector._unrest = float(meta["unrest"])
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
        """Take over the model of a detector with other settings. Do not use `other` afterwards."""
        self._learned = other._learned
        self._unrest = other._unrest
        for measure in self._baselines.keys() & other._baselines.keys():
            baseline = self._baselines[measure] = other._baselines[measure]
            baseline.stats = baseline.stats.resized(len(baseline.names), 2 * self._rank)
        return self

    def _judges(self, measure: Measure) -> bool:
        """Whether this measure has learnt enough windows to raise alarms."""
        return self._baselines[measure].windows + 1 >= self._needed

    def compare(self, window: Window, *, partial: bool = False) -> Comparisons:
        """Read a window and compare it with the model. This is the slow half of `score`.

        Use it to judge a window now and learn it later without reading it twice. The result is only
        for passing to `judge` and `learn_compared`.
        """
        seen: Comparisons = {}
        for measure, baseline in self._baselines.items():
            if (features := read(window, measure, baseline.names)) is not None:
                if measure != ENTRIES and features.by == "value":
                    features = without_excused_bursts(features, measure[0], seen[ENTRIES])
                seen[measure] = baseline.compare(features, self._rank, partial)
        return seen

    def judge(self, seen: Comparisons, *, k: int = 10, delta: float = 0.05) -> Verdict:
        """The verdict on what `compare` gave, with up to k culprits by value and k by fan."""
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
        """Update the model with what `compare` gave for a complete window.

        The model must not have changed since `compare`. `seen` is modified, and cannot be used
        again.
        """
        if not self._learned:
            # The first window with data has probably missed its beginning, so it is counted but not
            # learnt.
            self._learned += any(len(comparison.names) for comparison in seen.values())
            return
        updates = [
            BaselineUpdate(self._baselines[m], each, each.flagged & self._judges(m), self._history)
            for m, each in seen.items()
        ]
        alarm = any(update.in_alarm.any() for update in updates)
        follows_alarm = any(comparison.stats.run.any() for comparison in seen.values())
        # An anomaly also moves keys that stay below the threshold, so no key is learnt from a
        # window in alarm.
        should_learn = not alarm or self._unrest >= self._accept_after
        standing = False
        for update in updates:
            if should_learn or not follows_alarm:
                update.note_top_scores()
            if should_learn:
                update.learn_normal_keys()
            standing |= update.note_alarms(self._accept_after)
            update.remember()
        unrest = self._unrest + 1 if standing else 0.0 if alarm else self._unrest - _CALMING
        self._unrest = float(min(max(unrest, 0), self._accept_after))
        self._learned += should_learn
