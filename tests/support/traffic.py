"""Seeded traffic, and the sketches that an undisturbed run must end with."""

import threading
from collections import Counter

import numpy as np

from consumer.common.metrics import MergerMetrics, new_registry
from consumer.common.times import format_time
from consumer.estimates.config import Config
from consumer.estimates.sketch_plan import SketchPlan
from consumer.kafka.clients import Clients
from consumer.kafka.cluster import Cluster
from consumer.kafka.state_topic import StateTopic
from consumer.merger.follower import StateFollower
from consumer.merger.sums import WindowSums
from consumer.state.fingerprint import Fingerprint
from sketches import Updates

EPOCH = 1_767_600_000  # a whole hour, in the past
WINDOW = 60

# Coarse sketches, so that a few thousand pairs already outgrow the exact matrix.
CONFIG = {
    "input": {"format": "json", "time": "ts"},
    "window": {"size": WINDOW, "grace": 30, "idle": "2s"},
    "matrices": {
        "traffic": {
            "row": {"field": "src", "type": "label"},
            "col": {"field": "dst", "type": "label"},
            "value": "bytes",
        }
    },
    "estimates": {
        "volume": {"kind": "totals", "matrix": "traffic"},
        "talkers": {"kind": "top", "matrix": "traffic", "of": "rows", "k": 3, "epsilon": 0.1},
        "energy": {"kind": "norm", "matrix": "traffic", "epsilon": 0.1},
    },
}


def traffic(count, *, seed=0, start=0, seconds=180):
    """Events in time order, from `start` seconds after EPOCH. One in ten takes bytes away."""
    random = np.random.default_rng([seed, start])
    sources = random.zipf(1.3, count) % 5000
    destinations = random.integers(0, 5000, count)
    sizes = random.integers(40, 1500, count) * random.choice([1, -1], count, p=[0.9, 0.1])
    times = EPOCH + start + np.arange(count) * seconds // count
    columns = (column.tolist() for column in (times, sources, destinations, sizes))
    return [
        {"ts": ts, "src": f"s{src}", "dst": f"d{dst}", "bytes": size}
        for ts, src, dst, size in zip(*columns, strict=True)
    ]


def true_sums(events, window=WINDOW):
    """By the start of each window, as messages spell it."""
    sums = Counter()
    for event in events:
        sums[format_time(event["ts"] // window * window * 10**9)] += event["bytes"]
    return dict(sums)


def published_sums(messages):
    return {message["window"]["start"]: message["result"]["sum"] for message in messages}


def linear_sketches(summary):
    """The bytes of each linear sketch of a window, whether or not it is still kept exactly."""
    return {
        (name, spec): matrix.sketch(blank).to_bytes()
        for name, matrix in summary.matrices.items()
        for spec, blank in matrix.plan.leaves.items()
        if blank.linear
    }


def undisturbed_sketches(settings, events):
    """Each window's linear sketches, made in one batch with no decoder, log or snapshot."""
    config = Config.model_validate(settings)
    size, by_window = config.window.nanoseconds, {}
    for event in events:
        by_window.setdefault(event["ts"] * 10**9 // size * size if size else 0, []).append(event)
    sketches = {}
    for start, own in by_window.items():
        summary = SketchPlan(config).new_summary()
        columns = ([event[field] for event in own] for field in ("src", "dst", "bytes"))
        summary.update({"traffic": Updates(*columns)})
        sketches[start] = linear_sketches(summary)
    return sketches


class _NoBookmark:
    def get(self):
        return None


def stored_sketches(settings):
    """Each retained window's linear sketches, as a merger would add them from the state topic."""
    config = Config.model_validate(settings)
    sketch_plan, metrics = SketchPlan(config), MergerMetrics(new_registry())
    fingerprint, cluster = Fingerprint.of(config, sketch_plan), Cluster(Clients(config.kafka))
    state = StateTopic(cluster, threading.Event(), on_progress=lambda: None)
    try:
        follower = StateFollower(state, None, _NoBookmark(), fingerprint, metrics)
        follower.catch_up()
        sums = WindowSums(config, sketch_plan, fingerprint, follower.catalog, metrics)
        if follower.ledger:
            sums.adopt(follower.ledger.contents.retirement, follower.ledger.archive)
        sums.refresh()
        return {start: linear_sketches(sums.summary(start)) for start in sums.starts()}
    finally:
        state.close()
        cluster.close()


def assert_same_as_undisturbed(deployment, events):
    """Wait until every window is final; then totals and linear sketches must be exact."""
    volumes = deployment.wait_for("volume", len(events), final=True)
    size = Config.model_validate(deployment.config).window.nanoseconds // 10**9
    truth = true_sums(events, size)
    assert published_sums(volumes) == truth
    assert all(message["complete"] for message in volumes)
    assert stored_sketches(deployment.config) == undisturbed_sketches(deployment.config, events)
    return volumes
