"""The incident detector: its interface, its memory of past windows, and its stored form."""

import json
import math
from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np

from sketches.anomaly._incident_rules import IncidentReport, IncidentRules
from sketches.anomaly._judging import Judgement, JudgingContext, OpenIncident
from sketches.anomaly._normal import MAX_KEYS, Normal
from sketches.anomaly._traffic import MEASURES, By, IncidentKey, TrafficWindow
from sketches.core._errors import CorruptSketchError, NewerFormatError
from sketches.core._storage import pack_arrays, unpack_arrays

_KIND = "incident_detector"
_VERSION = 1
# For `incidents_at`. With every window holding two incidents, this covers 1,000 windows.
_REMEMBERED_INCIDENTS = 2000


class IncidentDetector:
    """Finds floods, scans, spikes, drops and silences, and follows each from start to end.

    Give it windows in time order. Nothing that it reports as an incident is learnt as normal.

    Parameters:
        window: The length of a window, in seconds.
        rules: Least sizes, fixed thresholds and keys to ignore.
        name: Detectors with different names give different ids to their incidents.

    Example:
        >>> from sketches import EventSample, TrafficWindow
        >>> detector = IncidentDetector(60, IncidentRules(learn_for=600))
        >>> for minute in range(11):
        ...     targets = range(500 if minute == 10 else 3)
        ...     events = EventSample().update(["a"] * len(targets), targets)
        ...     incidents = detector.observe(TrafficWindow(events, has_values=False), 60 * minute)
        >>> [(incident.type, incident.key, incident.value) for incident in incidents]
        [('scan', 'a', 500.0)]

    Source: docs/incidents.md describes the method and measures it.
    """

    #: About the most memory that a detector keeps between windows.
    MAX_NBYTES = 272 * MAX_KEYS + 1000 * _REMEMBERED_INCIDENTS

    def __init__(
        self, window: float, rules: IncidentRules | None = None, *, name: str = ""
    ) -> None:
        if not 0 < window < math.inf:
            raise ValueError(f"window must be a positive number of seconds, not {window}")
        rules = rules or IncidentRules()
        if unknown := {*rules.min_sizes, *(rule.by for rule in rules.thresholds)} - {*MEASURES}:
            raise ValueError(f"{min(unknown)!r} is not one of {', '.join(MEASURES)}")
        learn_for = rules.learn_for or max(min(120 * window, 7200), 12 * window)
        sizes = {**self.default_min_sizes(window), **rules.min_sizes}
        min_sizes = np.array([sizes[by] for by in MEASURES], float)
        normal = Normal(window, max(2, math.ceil(round(learn_for / window, 6))), min_sizes)
        self._context = JudgingContext(name, window, rules, normal, [], {})
        self._last_start: float | None = None
        self._last_learning_start = -math.inf
        self._past: dict[float, list[IncidentReport]] = {}

    @staticmethod
    def default_min_sizes(window: float) -> dict[By, float]:
        """The least rises in a window of this many seconds that are incidents by default."""
        minutes = window / 60
        counts = max(1.0, minutes)
        return {
            "value": 30e6 * minutes,
            "packets": 30_000 * minutes,
            "updates": 120 * counts,
            "fan": 45 * math.sqrt(counts),
        }

    def was_learning_at(self, start: float) -> bool:
        """Whether it had seen too few windows by then to apply anything but fixed thresholds."""
        if self.is_new(start):
            return self._context.normal.learning
        return start <= self._last_learning_start

    def observe(
        self, traffic: TrafficWindow, start: float, *, complete: bool = True
    ) -> list[IncidentReport]:
        """Judge the window that begins at `start` seconds, and learn from it.

        Returns the incidents that are open in it, and those that have just ended. A window that is
        not `complete` can open a rise, but ends nothing, is no drop, and is not learnt.
        """
        judgement = self.judge(traffic, start, complete=complete)
        self.learn(judgement)
        return judgement.incidents

    def is_new(self, start: float) -> bool:
        """Whether a window that begins then comes after all that have been learnt."""
        return self._last_start is None or start > self._last_start

    def judge(self, traffic: TrafficWindow, start: float, *, complete: bool = True) -> Judgement:
        """The first half of `observe`, which changes nothing. The window must be new."""
        if not self.is_new(start):
            raise ValueError(f"the window at {start} is not after the last, at {self._last_start}")
        return Judgement(self._context, traffic, float(start), complete)

    def learn(self, judgement: Judgement) -> None:
        """The second half of `observe`. Nothing else may have been learnt since `judge`."""
        if not self.is_new(judgement.start):
            raise ValueError(f"the window at {judgement.start} has been learnt already")
        if self._context.normal.learning:
            self._last_learning_start = judgement.start
        judgement._teach()
        self._context.open[:] = judgement._open
        self._last_start = judgement.start
        if judgement.incidents:
            self._past[judgement.start] = judgement.incidents
            excess = sum(map(len, self._past.values())) - _REMEMBERED_INCIDENTS
            while excess > 0:
                excess -= len(self._past.pop(next(iter(self._past))))

    def incidents_at(self, start: float) -> list[IncidentReport]:
        """What `observe` gave for a recent window. For a new one, the incidents that are open."""
        if self.is_new(start):
            return [incident.latest for incident in self._context.open]
        return list(self._past.get(start, ()))

    def to_bytes(self) -> bytes:
        """What has been learnt, and the incidents. The rules are not stored."""
        context = self._context
        state = {
            "last_start": self._last_start,
            "last_learning_start": self._last_learning_start,
            "open": [asdict(incident) for incident in context.open],
            "names": list(context.names.items()),
            "past": [[start, [*map(_fields, each)]] for start, each in self._past.items()],
        }
        # As an array, the text is compressed.
        text = np.frombuffer(json.dumps(state).encode(), np.uint8)
        meta = {"kind": _KIND, "version": _VERSION, "window": context.window}
        return pack_arrays(meta, context.normal.to_arrays() | {"incidents": text})

    @classmethod
    def from_bytes(cls, data: bytes, rules: IncidentRules | None = None, *, name: str = "") -> Self:
        """Read what `to_bytes` wrote, and go on with these rules.

        Raises CorruptSketchError if the bytes are damaged, and NewerFormatError for a later format.
        """
        meta, arrays = unpack_arrays(data)
        if not isinstance(meta, dict) or meta.get("kind") != _KIND:
            raise CorruptSketchError("not a stored incident detector")
        if isinstance(version := meta.get("version"), int) and version > _VERSION:
            raise NewerFormatError(f"incident model {version} is newer than this version's")
        try:
            detector = cls(meta["window"], rules, name=name)
            detector._context.normal.load(arrays)
            detector._load(json.loads(arrays["incidents"].tobytes()))
        except (LookupError, TypeError, ValueError) as error:
            raise CorruptSketchError(f"the stored detector is malformed: {error!r}") from error
        return detector

    def _load(self, state: dict[str, Any]) -> None:
        self._last_start = state["last_start"]
        self._last_learning_start = float(state["last_learning_start"])
        self._past = {start: [*map(_incident, each)] for start, each in state["past"]}
        self._context.names.update((key_id, _key(key)) for key_id, key in state["names"])
        for fields in state["open"]:
            incidents = {which: _incident(fields[which]) for which in ("latest", "worst")}
            self._context.open.append(OpenIncident(**fields | incidents))


def _fields(incident: IncidentReport) -> dict[str, Any]:
    """Like `asdict`, without its slow copying."""
    return {name: getattr(incident, name) for name in IncidentReport.__slots__}


def _incident(fields: dict[str, Any]) -> IncidentReport:
    return replace(IncidentReport(**fields), key=_key(fields["key"]))


def _key(stored: Any) -> IncidentKey:
    """JSON has made lists of the pairs."""
    key: Any = tuple(map(_key, stored)) if isinstance(stored, list) else stored
    return key  # type: ignore[no-any-return]
