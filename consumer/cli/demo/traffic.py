"""Made-up flows between private and documentation addresses, with a flood and a scan."""

import math
from typing import Literal, NamedTuple

import numpy as np

from sketches.core import Array

WINDOW_SECONDS = 2
TICKS_PER_WINDOW = 8

_FLOWS_PER_TICK = 5_000
_CLIENTS = 100_000
_SERVERS = 10_000
_COMMUNITIES = 4
_MEAN_BYTES = 60_000
# The incidents repeat every _CYCLE windows. They do so rarely and with new addresses, so that the
# detector does not learn them as normal.
_CYCLE = 75
_FLOOD_WINDOWS = range(15, 18)
_SCAN_WINDOWS = range(23, 26)


class Incident(NamedTuple):
    """An attack that the demo adds to the traffic, for the detector to find."""

    kind: Literal["flood", "scan"]
    #: The flood's target, or the scan's source.
    culprit: str

    def __str__(self) -> str:
        if self.kind == "flood":
            return f"a flood from many small sources to {self.culprit}"
        return f"a scan of many hosts from {self.culprit}"


def incident_in(window: int) -> Incident | None:
    """The incident in this window, if any. Windows are numbered from the traffic's start."""
    cycle, place = divmod(window, _CYCLE)
    if place in _FLOOD_WINDOWS:
        return Incident("flood", f"198.51.100.{80 + cycle % 100}")
    return Incident("scan", f"203.0.113.{66 + cycle % 100}") if place in _SCAN_WINDOWS else None


class Traffic:
    """Generates flows from clients to servers, a few of them busy and most of them quiet.

    Clients form a few communities that prefer their own servers. That gives the matrix a low-rank
    structure for the estimates to find.
    """

    def __init__(self, seed: int | None = None) -> None:
        self._random = random = np.random.default_rng(seed)
        self._clients = _addresses("10", random.choice(1 << 24, _CLIENTS, replace=False), 3)
        busy = [f"192.0.2.{host}" for host in random.permutation(254) + 1]
        quiet = _addresses(
            "192.168", random.choice(1 << 16, _SERVERS - len(busy), replace=False), 2
        )
        self._servers = np.concatenate([busy, quiet], dtype=object)
        self._client_shares = _zipf(_CLIENTS, 0.9)
        self._server_shares = _zipf(_SERVERS, 1.3)

    def tick(self, number: int, milliseconds: int) -> list[str]:
        """The flows of one tick, as JSON objects stamped with this time."""
        random = self._random
        window = number // TICKS_PER_WINDOW
        tide = 1 + 0.12 * math.sin(window / 7) + 0.05 * math.sin(window / 2.3)
        count = round(_FLOWS_PER_TICK * tide)
        clients = self._client_shares.searchsorted(random.random(count))
        servers = self._server_shares.searchsorted(random.random(count))
        # Most flows go to a server of about the same popularity in the client's own community.
        own = servers // _COMMUNITIES * _COMMUNITIES + clients % _COMMUNITIES
        servers = np.where(random.random(count) < 0.6, own, servers)
        # Busy clients also send larger flows.
        sizes = random.gamma(2, _MEAN_BYTES / 2, count) * (0.1 + 6 / (1 + (clients / 16) ** 2))
        flows = [(self._clients[clients], self._servers[servers], sizes + 40)]
        if incident := incident_in(window):
            flows.append(self._flows_of(incident))
        return [
            f'{{"ts":{milliseconds},"src":"{src}","dst":"{dst}","bytes":{size}}}'
            for sources, targets, sizes in flows
            for src, dst, size in zip(sources, targets, sizes.astype(int).tolist(), strict=True)
        ]

    def _flows_of(self, incident: Incident) -> tuple[Array, Array, Array]:
        count = _FLOWS_PER_TICK // 2
        many = _addresses("172.16", self._random.integers(0, 1 << 16, count), 2)
        one = np.full(count, incident.culprit)
        if incident.kind == "flood":
            return many, one, self._random.uniform(10_000, 40_000, count)
        return one, many, np.full(count, 60)


def _zipf(count: int, exponent: float) -> Array:
    """The cumulative distribution of a Zipf-like law over `count` ranks."""
    shares = np.cumsum(np.arange(4.0, count + 4) ** -exponent)
    cumulative: Array = shares / shares[-1]
    return cumulative


def _addresses(prefix: str, hosts: Array, octets: int) -> Array:
    columns = [(hosts >> 8 * place & 0xFF).tolist() for place in reversed(range(octets))]
    pattern = prefix + ".%d" * octets
    return np.array([pattern % host for host in zip(*columns, strict=True)], dtype=object)
