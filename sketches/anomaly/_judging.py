"""Judges one window: which incidents go on, which end, and which begin."""

import hashlib
import json
from dataclasses import dataclass, replace

import numpy as np

from sketches.anomaly._attribution import SPECIFICITY, Attribution
from sketches.anomaly._incident_rules import IncidentReport, IncidentRules, IncidentType
from sketches.anomaly._normal import DAY, Normal
from sketches.anomaly._traffic import (
    COL_PREFIXES,
    COLS,
    FAN,
    GROUP_OF,
    MEASURES,
    PACKETS,
    ROWS,
    TOTAL,
    UPDATES,
    VALUE,
    IncidentKey,
    KeyAmounts,
    TrafficWindow,
)
from sketches.core._kernels import Array
from sketches.core._keys import Key

MAX_OPEN = 32

# Most downloads are over within this many seconds. One shorter window of value proves nothing.
_SHORTEST_TRANSFER = 120
# An incident ends after this many normal windows. Fewer would split an attack that pauses.
_QUIET_WINDOWS = 3
# A rise at one target is a flood if it comes from this many sources.
_MANY_SOURCES = 10
_FALLS = ("drop", "silence")


@dataclass(frozen=True, slots=True)
class OpenIncident:
    """An incident, with what is needed to follow it into the next window."""

    latest: IncidentReport
    worst: IncidentReport
    #: The watched key. For a narrowed prefix, that is the watched prefix around it.
    group: int
    key_id: int
    #: The share of the watched key's normal traffic that belongs to the incident's key.
    share: float
    #: The end of the last window in which it was unusual.
    unusual_until: float


@dataclass(frozen=True, slots=True)
class JudgingContext:
    """What a detector knows before a window."""

    name: str
    window: float
    rules: IncidentRules
    normal: Normal
    open: list[OpenIncident]
    #: The names of the keys that could drop, by id. A silent key is in no window to read it from.
    names: dict[int, IncidentKey]


class Judgement:
    """What one window means. Making it changes nothing; `IncidentDetector.learn` applies it.

    Attributes:
        start: The window's start, in seconds.
        incidents: Those that are open in the window, and those that have just ended.
    """

    def __init__(
        self, context: JudgingContext, traffic: TrafficWindow, start: float, complete: bool
    ) -> None:
        self.start = start
        self._context = context
        self._complete = complete
        self._end = start + context.window
        self._window = KeyAmounts(traffic, context.rules.ignore)
        fixed = self._fixed_limits()
        self._seen = seen = context.normal.compare(
            self._window, start, (self._window.amounts > fixed).max(axis=0)
        )
        self._fixed = np.full(seen.amounts.shape, np.inf)
        self._fixed[:, seen.present] = fixed[:, seen.sources]
        self._attribution = Attribution(self._window, seen)
        #: The measure in which drops are looked for.
        self._volume = VALUE if traffic.has_values else UPDATES
        self._high = seen.amounts - seen.errors > seen.limit
        self._low = self._too_low(seen.lower_limit[self._volume]) & complete
        self._open: list[OpenIncident] = []
        self._ended: list[IncidentReport] = []
        #: The keys whose present amounts become their normal.
        self._accepted = np.zeros(len(seen.ids), bool)
        for incident in context.open:
            self._follow(incident)
        self._open_rises()
        self._open_drops()
        self.incidents = [incident.latest for incident in self._open] + self._ended

    def _fixed_limits(self) -> Array:
        window = self._window
        limits = np.full(window.amounts.shape, np.inf)
        for rule in self._context.rules.thresholds:
            group = GROUP_OF.index(rule.of)
            keys = window.places[group]
            if rule.within is not None:
                sides = [rule.of] if rule.of in window.sides else window.sides
                keys = keys[np.any([window.matching(of, rule.within) for of in sides], axis=0)]
            own = limits[MEASURES.index(rule.by)]
            own[keys] = np.minimum(own[keys], rule.above)
        return limits

    def _too_low(self, limit: Array) -> Array:
        resolution = self._window.traffic._resolution[self._volume]
        error = 3 * np.sqrt(resolution * np.abs(self._seen.expected[self._volume]))
        low: Array = self._seen.amounts[self._volume] + error < limit
        return low

    def _follow(self, incident: OpenIncident) -> None:
        """Carry an open incident into this window, or end it."""
        seen = self._seen
        index = seen.index(incident.key_id)
        is_fall = incident.latest.type in _FALLS
        lasts = self._context.rules.accept_after
        if is_fall and (incident.group != TOTAL or incident.latest.type == "drop"):
            lasts = min(lasts or DAY, DAY)
        if index is not None and self._goes_on(incident, index):
            incident = self._measured(incident, index)
            is_fixed = (seen.amounts[:, index] > self._fixed[:, index]).any()
            if lasts and self._end - incident.latest.start > lasts and not is_fixed:
                changed = self._low | (index == seen.total) if is_fall else self._high.max(axis=0)
                self._accepted |= changed & (is_fall | self._touched_by(incident))
                self._accepted[index] = True
                self._ended.append(replace(incident.worst, end=self._end))
                return
        elif self._complete:
            quiet_windows = round((self._end - incident.unusual_until) / self._context.window)
            if quiet_windows >= _QUIET_WINDOWS:
                self._ended.append(replace(incident.worst, end=incident.unusual_until))
                return
        self._open.append(incident)

    def _touched_by(self, incident: OpenIncident) -> Array:
        lines = self._attribution.lines_of(incident.group, incident.key_id, incident.latest.key)
        touched: Array = (self._seen.aligned(self._window.sums(lines)) != 0).max(axis=0)
        return touched

    def _goes_on(self, incident: OpenIncident, index: int) -> bool:
        """Whether the key is still unusual. It need only be half as far out as to open."""
        seen = self._seen
        expected = seen.expected[:, index]
        if incident.latest.type in _FALLS:
            limit = 1.5 * seen.lower_limit[self._volume]
            return self._complete and bool(self._too_low(limit)[index])
        amounts = self._attribution.clean[:, index]
        excess = amounts - expected
        if COLS < incident.group < TOTAL:
            lines = self._attribution.lines_of(incident.group, incident.key_id, incident.latest.key)
            excess = np.minimum(excess, self._window.line_amounts[:4, lines].sum(axis=1))
        is_high = excess - seen.errors[:, index] > (seen.limit[:, index] - expected) / 2
        return bool((is_high | (amounts > self._fixed[:, index])).any())

    def _measured(self, incident: OpenIncident, index: int) -> OpenIncident:
        """The incident with the figures of this window. A rise also claims its traffic."""
        latest = incident.latest
        measure = MEASURES.index(latest.by)
        amounts = self._seen.amounts[:, index].copy()
        expected = self._seen.expected[:, index] * incident.share
        explain: dict[str, Key] = {}
        if latest.type in _FALLS:
            latest = replace(latest, type="drop" if amounts[UPDATES] else "silence")
        else:
            lines = self._attribution.lines_of(incident.group, incident.key_id, latest.key)
            amounts[:FAN] = self._window.line_amounts[:FAN, lines].sum(axis=1)
            normal_share = np.clip(expected / np.maximum(amounts, 1e-9), 0, 1)
            explain = self._attribution.explain(lines, measure, normal_share)
            # The whole matrix claims nothing, or it would hide every incident that begins later.
            if incident.group != TOTAL:
                self._attribution.claim(incident.group, lines, normal_share)
        traffic = self._window.traffic
        known = traffic.has_values, traffic._has_packets, True, incident.group in (ROWS, COLS)
        latest = replace(
            latest,
            value=float(amounts[measure]),
            expected=float(expected[measure]),
            amounts={by: float(amounts[n]) for n, by in enumerate(MEASURES) if known[n]},
            explain=explain,
        )
        is_worse = _distance(latest) >= _distance(incident.worst)
        worst = latest if is_worse else incident.worst
        return replace(incident, latest=latest, worst=worst, unusual_until=self._end)

    def _open_rises(self) -> None:
        seen = self._seen
        if not self._high.any() and not self._context.rules.thresholds:
            return
        # Two windows in a row must pass the limit, or one window must pass a higher one.
        at_once = seen.burst_limit.copy()
        if self._context.window < _SHORTEST_TRANSFER:
            at_once[[VALUE, PACKETS]] = np.inf
            at_once[UPDATES] *= 1.5
            at_once[FAN] *= 2
        limit = np.minimum(np.where(seen.streaks > 0, seen.limit, at_once), self._fixed)
        free = ~self._accepted
        free[[i for each in self._open if (i := seen.index(each.key_id)) is not None]] = False
        # The whole matrix comes last, as a key may yet explain its rise through another measure.
        for with_total in (False, True):
            for measure in range(len(MEASURES)):
                while (index := self._best_alarm(measure, limit[measure], free)) is not None:
                    if index == seen.total and not (with_total and free[index]):
                        break  # all smaller rises are a part of this one
                    self._open_rise(index, measure)
                    free[index] = False

    def _best_alarm(self, measure: int, limit: Array, free: Array) -> int | None:
        """The key that best names the rise that no incident accounts for yet, if there is one."""
        seen = self._seen
        clean = self._attribution.clean[measure]
        alarms = clean - seen.errors[measure] > limit
        alarms &= ~self._attribution.explained[measure] & (free | (seen.groups == TOTAL))
        if not alarms.any() or len(self._open) >= MAX_OPEN:
            return None
        scores = (clean - seen.expected[measure]) * SPECIFICITY[seen.groups]
        return int(np.where(alarms, scores, -np.inf).argmax())

    def _open_rise(self, index: int, measure: int) -> None:
        seen = self._seen
        group = int(seen.groups[index])
        # If the key is high in several measures, the first of them tells an operator the most.
        is_high = self._high[:, index] & ~self._attribution.explained[:, index]
        is_high[measure] = True
        measure = int(is_high.argmax())
        key, share = self._attribution.narrowed(index, measure)
        fan = seen.amounts[FAN, index]
        kind: IncidentType = "flood" if measure != VALUE else "spike"
        if group == ROWS and is_high[FAN] and measure != VALUE:
            kind = "scan"
            measure = FAN
        # A modest rise of a busy target is no flood, however many sources it has.
        is_target = COL_PREFIXES <= group < TOTAL or (group == COLS and fan >= _MANY_SOURCES)
        if is_target and seen.amounts[measure, index] > 2 * share * seen.expected[measure, index]:
            kind = "flood"
        self._begin(kind, index, measure, key, share)

    def _open_drops(self) -> None:
        seen = self._seen
        alarms = self._low & (seen.streaks[self._volume] < 0) & ~self._accepted
        if not alarms.any():
            return
        deficits = seen.expected[self._volume] - seen.amounts[self._volume]
        weights = np.where(seen.groups == TOTAL, 0.5, np.maximum(SPECIFICITY[seen.groups], 0.6))
        candidates = np.flatnonzero(alarms)
        for index in candidates[np.argsort(-(deficits * weights)[candidates], kind="stable")]:
            key_id = int(seen.ids[index])
            if len(self._open) >= MAX_OPEN or any(each.key_id == key_id for each in self._open):
                continue
            # Missing traffic has no lines to claim. Keys of one group share no traffic, but an open
            # drop in any other group may be the same traffic.
            reported = sum(
                _distance(each.latest)
                for each in self._open
                if each.latest.type in _FALLS and each.group != seen.groups[index]
            )
            if deficits[index] > 2 * reported and key_id in self._context.names:
                self._begin("drop", int(index), self._volume, self._context.names[key_id], 1.0)

    def _begin(
        self, kind: IncidentType, index: int, measure: int, key: IncidentKey, share: float
    ) -> None:
        seen = self._seen
        group = int(seen.groups[index])
        streaks = seen.streaks[:, index] * (-1 if kind in _FALLS else 1)
        start = self.start - self._context.window * min(1.0, max(0.0, float(streaks.max())))
        of = GROUP_OF[group]
        identity = json.dumps([self._context.name, self.start, of, key]).encode()
        name = hashlib.sha256(identity).hexdigest()[:16]
        blank = IncidentReport(
            name, kind, start, None, key, of, MEASURES[measure], 0.0, 0.0, {}, {}
        )
        incident = OpenIncident(blank, blank, group, int(seen.ids[index]), share, self._end)
        self._open.append(self._measured(incident, index))

    def _teach(self) -> None:
        """Let the context's `normal` and `names` learn from this window."""
        seen = self._seen
        normal = self._context.normal
        attribution = self._attribution
        seen.streaks[:] = self._high
        seen.streaks[self._volume, self._low] = -1
        if self._accepted.any():
            normal.accept(seen, self._accepted)
        if not self._complete:
            normal.remember(seen)
            return
        # Traffic that an incident hides is not learnt, unless enough is left to go on.
        hidden = attribution.explained & (attribution.clean < seen.expected / 2)
        attacked = (hidden | (attribution.explained & self._high)).max(axis=0)
        unusual = (attribution.clean - seen.errors > seen.limit) | self._low | self._accepted
        # In an outage all keys are low, also those too small to drop. If they learnt that, the end
        # of the outage would be a spike.
        unusual |= self._low[seen.total]
        for incident in self._open:
            if (index := seen.index(incident.key_id)) is not None:
                attacked[index] = True
        names = self._context.names
        could_drop = np.flatnonzero(seen.lower_limit[self._volume] > 0)
        known = dict(names)
        names.clear()
        for at in could_drop:
            key_id = int(seen.ids[at])
            if key_id in known:
                names[key_id] = known[key_id]
            elif seen.amounts[self._volume, at] > 0:
                names[key_id] = self._window.name(int(seen.groups[at]), key_id)
        normal.learn(seen, self.start, attribution.clean, unusual, attacked)


def _distance(incident: IncidentReport) -> float:
    return abs(incident.value - incident.expected)
