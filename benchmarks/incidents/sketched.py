"""Attacks among 100,000 light flows a window, which is too many to keep exactly."""

from typing import Any

import numpy as np

from benchmarks.incidents.flows import ATTACKS, number, staged, text
from benchmarks.incidents.monitor import Batch, Monitor

OPTIONS: dict[str, Any] = {"packets": "packets", "explain": ["proto", "src_port", "dst_port"]}
NETWORK = number("198.18.0.0")
CARPET = number("198.18.48.0")
#: The flooded prefix, by IP version.
CARPETS = {4: "198.18.48.0/20", 6: "2001:dbc:6123::/48"}
SCALES = (1 / 10, 1 / 3, 1, 3)
_LEARNING_WINDOWS = 120
_PLAIN_WINDOWS = 30
_TRIALS = 3


def light_flows(random: np.random.Generator, count: int = 100_000) -> list[Batch]:
    """From anywhere to a /16, with about 27 MB in 100,000 flows. A fifth of them are IPv6."""
    batches = []
    for version, part in ((4, count * 4 // 5), (6, count // 5)):
        src = random.integers(1 << 24, 223 << 24, part)
        dst = NETWORK + random.integers(1 << 16, size=part)
        size = 40 + np.ceil(random.lognormal(4.7, 1.2, part))
        proto = random.choice([6, 6, 6, 17], part)
        ports = random.integers(1024, 65536, part), random.choice([443, 443, 80, 53], part)
        batches.append(Batch(src, dst, size, np.ceil(size / 1000), proto, *ports, version))
    return batches


def carpet(random: np.random.Generator, size: float, version: int, count: int = 20_000) -> Batch:
    """Replies of 2,000 NTP servers, spread evenly over a prefix."""
    reflectors = np.random.default_rng(0).integers(1 << 24, 223 << 24, 2000)
    dst = CARPET + random.integers(1 << 12, size=count)
    ports = random.integers(1024, 65536, count)
    each = size / count
    packets = np.ceil(each / 468)
    return Batch(random.choice(reflectors, count), dst, each, packets, 17, 123, ports, version)


def table(seed: int) -> list[list[str]]:
    random = np.random.default_rng(seed)
    monitor = Monitor(seed=seed, **OPTIONS)
    windows = range(_LEARNING_WINDOWS + _PLAIN_WINDOWS)
    false = {item["id"] for _ in windows for item in monitor.see(*light_flows(random))}
    rows = [["traffic", "outcome"], [f"{_PLAIN_WINDOWS} plain windows", f"{len(false)} incidents"]]
    # Every attack meets the same model and the same further windows.
    learnt = monitor.stored()
    backgrounds = [monitor.fill(light_flows(random)) for _ in range(6)]
    assert backgrounds[0].matrices["traffic"].exact is None

    def run(attack: list[Batch], length: int) -> list[dict[str, Any]]:
        monitor.restore(*learnt)
        seen = (monitor.see(*attack[n : n + 1], base=backgrounds[n]) for n in range(length))
        return list({item["id"]: item for items in seen for item in items}.values())

    for version in CARPETS:
        for size, count in ((720e6, 20_000), (72e6, 20_000), (7.2e6, 5_000), (2.4e6, 2_000)):
            items = run([carpet(random, size, version, count) for _ in range(3)], 6)
            outcome = "; ".join(f"{item['state']}: {item['summary']}" for item in items)
            rows.append(
                [f"{size / 1e6:g} MB in {count:,} flows, IPv{version}", outcome or "missed"]
            )

    def is_named(kind: str, scale: float) -> bool:
        attack = staged(kind, scale, 0, NETWORK + int(random.integers(1 << 16)), random)
        items = run([Batch(*flows[1:]) for _, flows in attack.flows.windows(60)], 3)
        keys = [item["key"] if item["of"] == "entries" else [item["key"]] for item in items]
        return len(items) == 1 and text(attack.hosts[0]) in keys[0]

    for kind in ATTACKS:
        counts = [sum(is_named(kind, scale) for _ in range(_TRIALS)) for scale in SCALES]
        outcomes = (f"{n} of {_TRIALS} at {s:.2g}" for n, s in zip(counts, SCALES, strict=True))
        rows.append([kind, ", ".join(outcomes)])
    return rows
