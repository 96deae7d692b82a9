"""A small steady network, and attacks on it."""

from functools import cache

import numpy as np

from benchmarks.incidents.flows import number
from benchmarks.incidents.monitor import Batch, Monitor

VICTIM = "198.51.100.7"
ATTACKER = "203.0.113.9"
SOURCES = number("10.0.0.1") + (np.arange(8) << 16)
TARGETS = number("172.16.0.1") + (np.arange(8) << 16)
OPTIONS = {"packets": "packets", "explain": ["proto", "src_port", "dst_port"], "learn_for": "20m"}


def normal(window, scale=1.0):
    """Eight pairs of 1 GB a window, each within a few percent."""
    sizes = np.round(1e9 * scale * np.random.default_rng(window).normal(1, 0.02, 8))
    return Batch(SOURCES, TARGETS, sizes, np.round(sizes / 1000))


def flood(target=VICTIM, size=3e7):
    sources = np.random.default_rng(1).integers(1 << 24, 223 << 24, 300)
    return Batch(sources, number(target), size, size / 500, 17, 123, 1024 + np.arange(300))


def scan(hosts=500):
    return Batch(number(ATTACKER), number("192.0.0.0") + np.arange(hosts), 44, dst_port=22)


def run(monitor, windows, *attacks):
    """The items of each of some windows of normal traffic, with these attacks."""
    return [monitor.see(normal(monitor.now), *attacks) for _ in range(windows)]


@cache
def _learnt():
    monitor = Monitor(**OPTIONS)
    assert not any(run(monitor, 30))
    return monitor.stored()


def trained(**options):
    monitor = Monitor(**OPTIONS | options)
    monitor.restore(*_learnt())
    return monitor


def distinct(windows):
    """The last item of each incident in these windows."""
    return list({item["id"]: item for items in windows for item in items}.values())
