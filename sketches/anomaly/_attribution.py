"""Decides which key names a rise, and which other keys rose only because of it."""

import ipaddress

import numpy as np

from sketches.anomaly._normal import WindowLimits
from sketches.anomaly._traffic import (
    COL_PREFIXES,
    COLS,
    FAN,
    GROUP_OF,
    ROW_PREFIXES,
    ROWS,
    TOTAL,
    UPDATES,
    VALUE,
    IncidentKey,
    KeyAmounts,
)
from sketches.core._kernels import Array
from sketches.core._keys import Key

#: By group. The key with the largest excess times its weight names an event. So a broader key wins
#: only if it holds clearly more of the excess, and a target wins over a prefix of sources.
SPECIFICITY = np.array([1.0, 0.8, 0.8, 0.4, 0.35, 0.3, 0.65, 0.55, 0.45, 0.1, 0.0])
# A prefix is narrowed to one of its halves while that half holds this share of the excess.
_MOST = 0.85


class Attribution:
    """Keeps track of which of a window's traffic the incidents account for."""

    def __init__(self, window: KeyAmounts, seen: WindowLimits) -> None:
        self._window = window
        self._seen = seen
        self._claimed_lines = np.zeros(len(window.lines), bool)
        self._claimed = np.zeros_like(seen.amounts)
        #: Each key's amounts without the excess of the incidents.
        self.clean = seen.amounts.copy()
        #: Which amounts belong mostly to incidents.
        self.explained = np.zeros(seen.amounts.shape, bool)

    def lines_of(self, group: int, key_id: int, key: IncidentKey) -> Array:
        """The lines of an incident's key."""
        if ROW_PREFIXES <= group < TOTAL:
            addresses = self._window.addresses[str(GROUP_OF[group])]
            return addresses.within(ipaddress.ip_network(str(key)))
        lines: Array = self._window.line_ids[group] == key_id
        return lines

    def claim(self, group: int, lines: Array, kept_share: Array) -> None:
        """Give these lines, and the replies to them, to an incident.

        `kept_share` is the part of each measure that would be there without the incident.
        """
        if group <= COLS and lines.any():
            lines = lines | self._window.replies_to(group, lines)
        lines = lines & ~self._claimed_lines
        self._claimed_lines |= lines
        seen = self._seen
        claimed = seen.aligned(self._window.sums(lines))
        # A sketch does not say who a key's partners are, so its fan is shared out like its events.
        # If none of its events was sampled, it is shared out like those of the whole matrix.
        events = seen.amounts[UPDATES]
        shares = claimed[UPDATES] / np.maximum(events, 1)
        shares[events == 0] = shares[seen.total]
        claimed[FAN] = np.maximum(claimed[FAN], shares * seen.amounts[FAN])
        self._claimed += claimed
        self.clean -= claimed * (1 - kept_share[:, None])
        self.explained = self._claimed > np.abs(seen.amounts) / 2

    def narrowed(self, index: int, measure: int) -> tuple[IncidentKey, float]:
        """The name of the key at `index`, and the share of its normal traffic under that name.

        A prefix is made as long as it can be while it still holds most of the excess.
        """
        window = self._window
        seen = self._seen
        group = int(seen.groups[index])
        name = window.name(group, seen.ids[index])
        if not ROW_PREFIXES <= group < TOTAL:
            return name, 1.0
        addresses = window.addresses[str(GROUP_OF[group])]
        length = ipaddress.ip_network(str(name)).prefixlen
        lines = np.flatnonzero((window.line_ids[group] == seen.ids[index]) & ~self._claimed_lines)
        if not len(lines):
            return name, 1.0
        # Only the watched keys one step down have a normal amount to compare with.
        hosts = ROWS if group < COL_PREFIXES else COLS
        children = window.places[group - 1 if group % 3 else hosts, lines]
        children, first = np.unique(children, return_index=True)
        lines = lines[first]
        normal = np.zeros(len(window.ids))
        normal[seen.sources] = seen.expected[measure, seen.present]
        normal = normal[children]
        excess = window.amounts[measure, children] - normal
        longest = min(64, int(addresses.length[lines].min()) - 1)
        if group % 3:
            child = window.name(group - 1, window.ids[children[0]])
            longest = min(longest, ipaddress.ip_network(str(child)).prefixlen)
        inside = np.ones(len(lines), bool)
        while length < longest:
            upper = addresses.high[lines] >> np.uint64(63 - length) & np.uint64(1) == 1
            half = max(inside & upper, inside & ~upper, key=lambda half: excess[half].sum())
            if not half.any() or excess[half].sum() < _MOST * excess.sum():
                break
            inside = half
            length += 1
        share = normal[inside].sum() / normal.sum() if normal.sum() > 0 else inside.mean()
        return str(addresses.network(lines[inside][0], length)), float(share)

    def explain(self, lines: Array, measure: int, normal_share: Array) -> dict[str, Key]:
        """Each field in which one value carries most of the excess of these lines.

        The normal traffic is assumed to have that same value. So a value is never named only
        because it is the usual one.
        """
        traffic = self._window.traffic
        if measure not in traffic._drawn:
            rose_in_size = traffic.has_values and normal_share[VALUE] < normal_share[UPDATES]
            measure = VALUE if rose_in_size else UPDATES
        weights = traffic._drawn[measure]
        events = np.flatnonzero((lines & self._window.counted)[: len(weights)])
        weights = weights[events]
        needed = weights.sum() * (1 + normal_share[measure]) / 2
        found = {}
        for name, keys in traffic._fields.items() if len(events) else ():
            values = keys.take(events)
            _, first, places = np.unique(values.ids(1), return_index=True, return_inverse=True)
            sums = np.bincount(places, weights)
            if sums.max() > needed:
                found[name] = values.take(first[[sums.argmax()]]).tolist()[0]
        return found
