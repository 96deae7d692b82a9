"""Flows as arrays: public traffic, staged attacks, and their division into windows."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from benchmarks.accuracy.data import columns
from sketches import Keys
from sketches.core import ADDRESS, ADDRESS_BYTES, Array


class Flows(NamedTuple):
    """One element for each flow. Hosts are IPv4 addresses as integers."""

    ts: Array
    src: Array
    dst: Array
    bytes: Array
    packets: Array

    def take(self, which: Array | slice) -> "Flows":
        return Flows(*(column[which] for column in self))

    def windows(self, seconds: int) -> Iterator[tuple[int, "Flows"]]:
        """The start and the flows of each window that has any."""
        flows = self.take(np.argsort(self.ts, kind="stable"))
        numbers, firsts = np.unique(flows.ts // seconds, return_index=True)
        for number, first, end in zip(numbers, firsts, [*firsts[1:], None], strict=True):
            yield int(number) * seconds, flows.take(slice(first, end))


def joined(parts: Sequence[Flows]) -> Flows:
    return Flows(*map(np.concatenate, zip(*parts, strict=True)))


def number(address: str) -> int:
    return int.from_bytes(bytes(map(int, address.split("."))), "big")


def text(host: int) -> str:
    return ".".join(map(str, int(host).to_bytes(4, "big")))


def address_keys(hosts: Array, version: int = 4) -> Keys:
    """As IPv6, a host's 32 bits follow 2001:db8::/28, so that an IPv4 /20 becomes a /48."""
    table = np.zeros((len(hosts), ADDRESS_BYTES), np.uint8)
    table[:, 0] = ADDRESS
    table[:, -1] = 128
    if version == 4:
        table[:, 11:13] = 0xFF
        table[:, 13:17] = hosts.astype(">u4").view(np.uint8).reshape(-1, 4)
    else:
        high = (0x20010DB << 36) | (hosts.astype(np.int64) << 4)
        table[:, 1:9] = high.astype(">u8").view(np.uint8).reshape(-1, 8)
        table[:, 16] = 1
    return Keys.from_table(table)


def _hosts(names: Array) -> Array:
    """The few IPv6 hosts of a file get unused IPv4 addresses."""
    distinct, places = np.unique(names, return_inverse=True)
    spare = number("240.0.0.0")
    hosts = [spare + n if ":" in name else number(name) for n, name in enumerate(distinct.tolist())]
    return np.array(hosts)[places]


@cache
def host_file(name: str) -> Flows:
    table = columns(f"{name}.csv.gz")
    ts, size, packets = (table[field].astype(float) for field in ("ts", "bytes", "packets"))
    return Flows(ts, _hosts(table["src"]), _hosts(table["dst"]), size, packets)


def darpa() -> tuple[Flows, Array]:
    """One flow for each connection, and the times of those that are labelled as attacks."""
    table = columns("darpa-5weeks.csv.gz")
    each = np.repeat(np.arange(len(table["ts"])), table["connections"].astype(int))
    ts = table["ts"].astype(float)[each]
    ones = np.ones(len(each))
    flows = Flows(ts, _hosts(table["src"])[each], _hosts(table["dst"])[each], ones, ones)
    return flows, ts[(table["label"] != "-")[each]]


class Attack(NamedTuple):
    """A staged attack, and the hosts that would name it rightly."""

    kind: str
    scale: float
    start: float
    hosts: tuple[int, ...]
    flows: Flows


#: At scale 1: flows a minute, and the bytes and packets of each.
ATTACKS = {
    "scan": (300, 44, 1),
    "flood": (300, 6_000, 100),
    "heavy pair": (10, 75e6, 50_000),
    "tiny flows": (3_000, 60, 1),
}
ATTACK_SECONDS = 300


def staged(
    kind: str, scale: float, start: float, victim: int, random: np.random.Generator
) -> Attack:
    """Five minutes of a scan, a flood from many sources, 100 Mbit/s on a pair, or tiny flows."""
    per_minute, size, packets = ATTACKS[kind]
    weight = scale if kind == "heavy pair" else 1
    count = round(per_minute * scale / weight * ATTACK_SECONDS / 60)
    attacker = int(random.integers(1 << 24, 223 << 24))
    src = np.full(count, attacker)
    dst = np.full(count, victim)
    hosts = (attacker,)
    if kind == "scan":
        dst = (victim & ~0xFFFF) + np.arange(count) % 0xFFFF
    elif kind == "flood":
        src = np.resize(random.integers(1 << 24, 223 << 24, count // 5), count)
        hosts = (victim,)
    ts = start + np.arange(count) * ATTACK_SECONDS / count
    sizes = np.full(count, size * weight), np.full(count, packets * weight)
    return Attack(kind, scale, start, hosts, Flows(ts, src, dst, *sizes))
