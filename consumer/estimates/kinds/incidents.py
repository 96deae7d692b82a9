"""`kind: incidents`."""

import math
import re
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from pydantic import Field

from consumer.common.times import format_time
from consumer.config.base import SECOND, Duration, Names
from consumer.config.matrices import Axis, MatrixConfig
from consumer.estimates.base import Answer, Learner, Need, Setting, View
from consumer.estimates.kinds._incident_options import KeyOrPrefix, ThresholdOption, TrafficSizes
from consumer.estimates.kinds._incident_summary import summary_of
from sketches import (
    EventSample,
    FixedThreshold,
    IncidentDetector,
    IncidentReport,
    IncidentRules,
    Judgement,
    Key,
    Keys,
    TopFans,
    TrafficWindow,
)

_SIDES: tuple[Literal["rows", "cols"], ...] = ("rows", "cols")
_BYTES_FIELD = re.compile("byte|octet", re.IGNORECASE)
# A busy stream always has a few late events. Only more than this share makes a window incomplete.
_TOLERATED_DROPS = 0.02


@dataclass(slots=True)
class _IncidentModel:
    """The detector, with a cache of its last judgement. Only the detector is stored."""

    #: What was stored. The rules depend on the `Setting`, so it is read at the first window.
    stored: bytes = b""
    detector: IncidentDetector | None = None
    #: The last new final window that `evaluate` judged. `learn` reuses the judgement.
    last: tuple[View, Judgement] | None = None

    def to_bytes(self) -> bytes:
        return self.stored if self.detector is None else self.detector.to_bytes()


class IncidentsEstimate(Learner):
    """Floods, scans, spikes, drops and silences, each reported from its start to its end."""

    #: The field that holds an event's number of packets.
    packets: str | None = Field(None, min_length=1)
    #: Fields that may tell more about an incident, such as its protocol and ports.
    explain: Names = Field((), max_length=8)
    #: What the matrix's values are. None means bytes if the field's name says so.
    unit: Literal["bytes", "other"] | None = None
    min_size: TrafficSizes = TrafficSizes()
    thresholds: tuple[ThresholdOption, ...] = ()
    ignore: tuple[KeyOrPrefix, ...] = ()
    learn_for: Duration | None = Field(None, gt=0)
    accept_after: Duration | None = Field(None, gt=0)

    learns_empty_windows: ClassVar[bool] = True

    def derived_matrices(self, setting: Setting) -> dict[str, MatrixConfig]:
        matrix = setting.matrix(self.matrix)
        if matrix.fields:
            raise ValueError("incidents needs a matrix with a row and a col, not with fields")
        derived = {}
        if self.packets:
            derived[self._packets_matrix] = matrix.model_copy(update={"value": self.packets})
        for name, fields in self._explain_matrices.items():
            axes = [Axis.model_validate(field) for field in fields]
            derived[name] = matrix.model_copy(update={"row": axes[0], "col": axes[-1]})
        return derived

    def sketches(self, setting: Setting) -> dict[str, Need]:
        if setting.window_size is None:
            raise ValueError("incidents learns from earlier windows, but all time has none")
        if self.over is not None:
            raise ValueError("incidents follows events from window to window: leave out over")
        for sizes in (self.min_size, *self.thresholds):
            self._check_sizes(sizes, setting)
        k = math.ceil(self.epsilon**-2) if self.epsilon else EventSample.DEFAULT_K
        sample = EventSample(k, seed=setting.seed)
        needs = {"events": Need(self.matrix, sample)}
        epsilon = min(3 * self.epsilon, 0.5) if self.epsilon else TopFans.DEFAULT_EPSILON
        for side in _SIDES:
            fans = TopFans(side, epsilon=epsilon, delta=self.delta, seed=setting.seed)
            needs[side] = Need(self.matrix, fans)
        return needs | {name: Need(name, sample) for name in self.derived_matrices(setting)}

    def evaluate(self, view: View) -> Answer:
        model: _IncidentModel = view.model or _IncidentModel()
        detector = self._detector(model, view.setting)
        start = (view.start or 0) / SECOND
        if view.final and detector.is_new(start):
            judgement = self._judge(detector, view)
            model.last = view, judgement
            incidents = judgement.incidents
        else:
            # Only a window's first final result decides anything. An open window could still turn
            # out differently, and the model has moved on from a corrected or backfilled one.
            incidents = detector.incidents_at(start)
        items = [self._item(incident, view.setting) for incident in incidents]
        learning = detector.was_learning_at(start)
        return Answer({"items": items, "learning": learning})

    def learn(self, view: View) -> _IncidentModel:
        model: _IncidentModel = view.model or _IncidentModel()
        detector = self._detector(model, view.setting)
        last = model.last
        model.last = None
        detector.learn(last[1] if last and last[0] is view else self._judge(detector, view))
        return model

    def load_model(self, data: bytes) -> _IncidentModel:
        IncidentDetector.from_bytes(data)  # so that a damaged or newer model is refused at once
        return _IncidentModel(data)

    def model_nbytes(self, setting: Setting) -> int:
        return IncidentDetector.MAX_NBYTES

    @property
    def _packets_matrix(self) -> str:
        return _matrix_name(self.matrix, "sum", str(self.packets))

    @property
    def _explain_matrices(self) -> dict[str, tuple[str, ...]]:
        """The fields of `explain`, two to a matrix: one as its row and one as its column."""
        pairs = (self.explain[at : at + 2] for at in range(0, len(self.explain), 2))
        return {_matrix_name(self.matrix, "by", *pair): pair for pair in pairs}

    def _is_bytes(self, setting: Setting) -> bool:
        field = setting.matrix(self.matrix).value
        if field is None:
            return False
        return self.unit == "bytes" if self.unit else bool(_BYTES_FIELD.search(field))

    def _check_sizes(self, sizes: TrafficSizes, setting: Setting) -> None:
        if (sizes.packets or sizes.packets_per_second) and not self.packets:
            raise ValueError("a size in packets needs packets, the field that counts them")
        if (sizes.value or sizes.bits_per_second) and not setting.matrix(self.matrix).value:
            raise ValueError(f"the matrix {self.matrix} has no value: give sizes in updates")
        if sizes.bits_per_second and not self._is_bytes(setting):
            raise ValueError("bits_per_second needs values in bytes: if they are, set unit: bytes")

    def _detector(self, model: _IncidentModel, setting: Setting) -> IncidentDetector:
        if model.detector is None:
            rules = self._rules(setting)
            if model.stored:
                model.detector = IncidentDetector.from_bytes(model.stored, rules, name=self.matrix)
            else:
                model.detector = IncidentDetector(_seconds(setting), rules, name=self.matrix)
        return model.detector

    def _rules(self, setting: Setting) -> IncidentRules:
        seconds = _seconds(setting)
        min_sizes = self.min_size.per_window(seconds)
        if not self._is_bytes(setting):
            min_sizes.setdefault("value", 0.0)  # no size is small in every unit
        thresholds = [
            FixedThreshold(by, size, None if each.of == "total" else each.of, each.within)
            for each in self.thresholds
            for by, size in each.per_window(seconds).items()
        ]
        return IncidentRules(
            min_sizes,
            thresholds,
            self.ignore,
            learn_for=self.learn_for / SECOND if self.learn_for else None,
            accept_after=self.accept_after / SECOND if self.accept_after else None,
        )

    def _judge(self, detector: IncidentDetector, view: View) -> Judgement:
        events = view.sketch("events", EventSample)
        exact = view.exact(self.matrix)
        fields: dict[str, Keys] = {}
        for name, pair in self._explain_matrices.items():
            sample = view.sketch(name, EventSample)
            if sample.is_aligned_with(events):
                drawn, _ = sample.events()
                fields.update(zip(pair, (drawn.rows, drawn.cols), strict=False))
        traffic = TrafficWindow(
            events,
            exact=exact,
            fans=[view.sketch(side, TopFans) for side in _SIDES] if exact is None else (),
            packets=view.sketch(self._packets_matrix, EventSample) if self.packets else None,
            fields=fields,
            has_values=view.setting.matrix(self.matrix).value is not None,
        )
        tolerated = _TOLERATED_DROPS * view.summary.matrices[self.matrix].updates
        complete = view.complete and view.dropped <= tolerated
        return detector.judge(traffic, (view.start or 0) / SECOND, complete=complete)

    def _item(self, incident: IncidentReport, setting: Setting) -> dict[str, Any]:
        seconds = _seconds(setting)
        matrix = setting.matrix(self.matrix)
        is_bytes = self._is_bytes(setting)
        key: Any = incident.key
        of = incident.of
        if matrix.col is None and of != "rows":
            # With a single column, an entry is its row, and the column is the whole matrix.
            key = key[0] if of == "entries" else None
            of = "rows" if of == "entries" else None
        size = incident.amounts.get("value") if is_bytes else None
        packets = incident.amounts.get("packets")
        item = {
            "id": incident.id,
            "state": "open" if incident.end is None else "ended",
            "type": incident.type,
            "start": _time(incident.start),
            "end": None if incident.end is None else _time(incident.end),
            "key": key,
            "of": of,
            "by": incident.by,
            "value": incident.value,
            "expected": incident.expected,
            "bits_per_second": None if size is None else 8 * size / seconds,
            "packets_per_second": None if packets is None else packets / seconds,
            "explain": {field: _as_number(value) for field, value in incident.explain.items()},
        }
        return item | {"summary": summary_of(item, seconds, None if is_bytes else matrix.value)}


def _seconds(setting: Setting) -> float:
    return (setting.window_size or SECOND) / SECOND


def _time(seconds: float) -> str:
    """A float holds today's times to better than a microsecond, but not to a nanosecond."""
    return format_time(round(seconds * 1e6) * 1000)


def _matrix_name(*parts: str) -> str:
    return re.sub(r"[^\w.-]", "_", ".".join(parts))


def _as_number(label: Key) -> Key:
    """Fields are read as text, but a port is better given as a number."""
    is_number = isinstance(label, str) and re.fullmatch(r"0|[1-9][0-9]{0,14}", label)
    return int(str(label)) if is_number else label
