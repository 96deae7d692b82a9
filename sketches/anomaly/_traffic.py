"""One window as the incident detector reads it: the amounts of every key and prefix.

Exact and sampled windows both become a table of *lines*. A line has a row key, a column key and an
amount of each measure. A key's amounts are the sums of its lines.
"""

from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias

import numpy as np

from sketches.anomaly._addresses import Addresses, matches
from sketches.anomaly._event_sample import EventSample
from sketches.core._exact import ExactMatrix
from sketches.core._kernels import Array
from sketches.core._keys import Key, Keys
from sketches.core._updates import Of, Updates
from sketches.frequency._top_fans import TopFans

By: TypeAlias = Literal["value", "packets", "updates", "fan"]
#: None stands for the whole matrix.
IncidentKey: TypeAlias = "Key | None"

#: The measures, in the order of every array's first axis.
MEASURES: tuple[By, ...] = ("value", "packets", "updates", "fan")
VALUE, PACKETS, UPDATES, FAN = range(4)

#: Keys come in *groups*: entries, rows, columns, three lengths of row prefixes and of column
#: prefixes, and the whole matrix. `NO_GROUP` takes the prefixes of keys that are no addresses.
ENTRIES, ROWS, COLS = range(3)
ROW_PREFIXES = 3
COL_PREFIXES = 6
TOTAL = 9
NO_GROUP = 10
GROUPS = 11
GROUP_OF: tuple[Of | None, ...] = (
    *("entries", "rows", "cols"),
    *("rows", "rows", "rows"),
    *("cols", "cols", "cols"),
    *(None, None),
)
#: The watched prefix lengths, by IP version. An incident's prefix may have any length.
PREFIX_LENGTHS = {4: (24, 20, 16), 6: (64, 48, 32)}
TOTAL_ID = 1

_LENGTHS = np.array([PREFIX_LENGTHS.get(version, (64, 64, 64)) for version in range(7)]).T
_SHIFTS = (64 - _LENGTHS).astype(np.uint64)
_ODD = np.uint64(0x9E3779B97F4A7C15)
# Added to ids, so that one host has different ids as a row and as a column.
_SALTS = (np.arange(GROUPS, dtype=np.uint64) * np.uint64(0xD1B54A32D192ED03)).view(np.int64)
_LISTED_FANS = 128
# A line has a fan as a row and another as a column.
_FAN_OUT = FAN
_FAN_IN = FAN + 1


class TrafficWindow:
    """One window, for an `IncidentDetector`.

    Parameters:
        events: A sample of the window's events. It is enough alone while it holds all of them.
        exact: The same events as an exact matrix, if there is one. It gives exact values and fans.
        fans: Otherwise, the `TopFans` of the rows and of the columns.
        packets: A sample of the same events whose values are their numbers of packets.
        fields: Further fields of the events, such as their ports. Each has one key for each of
            `events.events()`.
        has_values: False if every value is 1, so that the values only count the events.

    Example:
        >>> traffic = TrafficWindow(EventSample().update(["a", "b"], ["x", "x"], [100, 200]))
        >>> traffic.has_values
        True

    Source: see `EventSample` and `TopFans`.
    """

    def __init__(
        self,
        events: EventSample,
        *,
        exact: ExactMatrix | None = None,
        fans: Sequence[TopFans] = (),
        packets: EventSample | None = None,
        fields: Mapping[str, Keys] | None = None,
        has_values: bool = True,
    ) -> None:
        self.has_values = has_values
        self._has_packets = packets is not None
        self._seed: int = events.parameters["seed"]
        self._fields = fields or {}
        drawn, weights = events.events()
        #: The value and the count that each sampled event stands for. These are the first lines.
        self._drawn = {VALUE: drawn.values * weights, UPDATES: weights}
        #: For each measure, an amount's variance is at most the amount times this.
        self._resolution = np.zeros((len(MEASURES), 1))
        self._resolution[[VALUE, UPDATES], 0] = events.resolution
        #: Fans up to this size are read as 0.
        self._hidden_fan = 0.0
        parts = [(drawn, dict(self._drawn))]
        if not self._resolution.any():
            distinct = np.zeros(len(drawn))
            distinct[np.unique(drawn.ids("entries", self._seed), return_index=True)[1]] = 1
            parts[0][1].update({_FAN_OUT: distinct, _FAN_IN: distinct})
        elif exact is not None:
            entries = exact.entries()
            measure = VALUE if has_values else UPDATES
            ones = np.ones(len(entries))
            parts.append((entries, {measure: entries.values, _FAN_OUT: ones, _FAN_IN: ones}))
            del parts[0][1][measure]
            self._resolution[measure] = 0
        else:
            parts += map(_fan_lines, fans)
            self._hidden_fan = max(map(_fan_noise, fans), default=0.0)
        if packets is not None:
            drawn, weights = packets.events()
            parts.append((drawn, {PACKETS: drawn.values * weights}))
            self._resolution[PACKETS] = packets.resolution[0]
        batches = [batch for batch, _ in parts]
        self._lines = Updates.concatenate(batches) if len(batches) > 1 else batches[0]
        self._amounts = np.zeros((_FAN_IN + 1, len(self._lines)))
        start = 0
        for batch, columns in parts:
            for measure, amounts in columns.items():
                self._amounts[measure, start : start + len(batch)] = amounts
            start += len(batch)
        self._amounts[VALUE] *= has_values


def _fan_noise(fans: TopFans) -> float:
    """A fan that the sketch's error gives to none of its thousands of keys."""
    return 7 * float(fans._registers.deviations(np.ones(1))[0])


def _fan_lines(fans: TopFans) -> tuple[Updates, dict[int, Array]]:
    """One line for each key with a large fan. Its other key is an empty label."""
    ids = fans._candidates.ids
    values = np.round(fans._registers.read(ids)) if len(ids) else np.empty(0)
    largest = np.lexsort((ids, -values))[:_LISTED_FANS]
    largest = largest[values[largest] > _fan_noise(fans)]
    keys = fans._candidates.names.take(largest)
    blanks = Keys.of([""] * len(keys))
    if fans._candidates.parameters["of"] == "rows":
        return Updates(keys, blanks), {_FAN_OUT: values[largest]}
    return Updates(blanks, keys), {_FAN_IN: values[largest]}


class KeyAmounts:
    """The amounts of every key in one window, without the lines of the keys to `ignore`."""

    def __init__(self, traffic: TrafficWindow, ignore: Sequence[str]) -> None:
        self.traffic = traffic
        self.lines = lines = traffic._lines
        self.sides = {"rows": lines.rows, "cols": lines.cols}
        self.addresses = {of: Addresses.of(keys) for of, keys in self.sides.items()}
        self.counted = np.ones(len(lines), bool)
        for text in ignore:
            self.counted &= ~(self.matching("rows", text) | self.matching("cols", text))
        self.line_amounts = traffic._amounts * self.counted
        #: For each group, the id of the key that each line belongs to.
        self.line_ids = self._line_ids()
        # The total is added at the end, so that an empty window has it too.
        all_ids = np.append(self.line_ids, TOTAL_ID)
        self.ids, places = np.unique(all_ids, return_inverse=True)
        #: For each group, the index of the key that each line belongs to.
        self.places = places[:-1].reshape(self.line_ids.shape)
        self.total = int(places[-1])
        self.groups = np.full(len(self.ids), TOTAL)
        self.groups[self.places] = np.arange(TOTAL + 1)[:, None]
        self.groups[self.ids == 0] = NO_GROUP
        self.amounts = self.sums(slice(None))

    def sums(self, lines: Array | slice) -> Array:
        """Each key's amounts, counting only these lines."""
        places = self.places[:, lines]
        amounts = self.line_amounts[:, lines]
        sums = np.zeros((len(MEASURES), len(self.ids)))
        flat = places.ravel()
        for measure in (VALUE, PACKETS, UPDATES):
            if amounts[measure].any():
                weights = amounts[measure][None].repeat(len(places), 0).ravel()
                sums[measure] = np.bincount(flat, weights, len(self.ids))
        sums[FAN] = np.bincount(places[ROWS : COLS + 1].ravel(), amounts[FAN:].ravel(), len(sums.T))
        sums[:, self.groups == NO_GROUP] = 0
        return sums

    def matching(self, of: str, text: str) -> Array:
        """The lines whose row, or column, is this key or lies in this prefix."""
        return matches(self.sides[of], self.addresses[of], text, self.traffic._seed)

    def replies_to(self, group: int, lines: Array) -> Array:
        """The lines that go the opposite way to those of one entry, row or column."""
        first = int(lines.argmax())
        rows = self.lines.ids("rows", self.traffic._seed)
        cols = self.lines.ids("cols", self.traffic._seed)
        replies: Array = (group == COLS) | (cols == rows[first])
        replies &= (group == ROWS) | (rows == cols[first])
        return replies

    def name(self, group: int, key_id: int) -> IncidentKey:
        """The key that has this id. It must occur in the window."""
        of = GROUP_OF[group]
        if of is None:
            return None
        line = int((self.line_ids[group] == key_id).argmax())
        if group <= COLS:
            return self.lines._names(of, np.array([line])).tolist()[0]
        addresses = self.addresses[of]
        length = PREFIX_LENGTHS[addresses.version[line]][group % 3]
        return str(addresses.network(line, length))

    def _line_ids(self) -> Array:
        ids = np.zeros((TOTAL + 1, len(self.lines)), np.int64)
        for group, of in enumerate(("entries", "rows", "cols")):
            ids[group] = self.lines.ids(of, self.traffic._seed) + _SALTS[group]  # type: ignore[arg-type]
        for first, side in ((ROW_PREFIXES, "rows"), (COL_PREFIXES, "cols")):
            version, high, _, length = self.addresses[side]
            prefixes = ((high >> _SHIFTS[:, version]) * _ODD).view(np.int64)
            prefixes += _SALTS[first : first + 3, None] + version
            ids[first : first + 3] = prefixes * ((version > 0) & (length > _LENGTHS[:, version]))
        ids[TOTAL] = TOTAL_ID
        return ids
