"""matsketch itself: a real process with checkpoints and publishing on, and its sketches alone."""

import re
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.files import speed as abilene
from benchmarks.speed.measure import Figures, cpu_seconds, rates, resident_mib
from benchmarks.speed.traffic import START_MS, Flows, Topic, arrow, goflow2, small_json
from consumer.estimates.config import Config
from consumer.estimates.sketch_plan import SketchPlan
from consumer.offline.estimates import estimates_of
from sketches import KeyedLowRank, Updates
from tests.support.cluster import Cluster
from tests.support.service import Deployment, matsketch
from tests.support.waiting import wait_until

INTERVAL = 5
_BATCH = 10_000
_ESTIMATES = {
    "volume": {"kind": "totals"},
    **{f"top_{of}": {"kind": "top", "of": of} for of in ("rows", "cols", "entries")},
    **{f"distinct_{of}": {"kind": "distinct", "of": of} for of in ("rows", "cols", "entries")},
    "norm": {"kind": "norm"},
    "shape": {"kind": "low_rank", "rank": 5},
}


def settings(format: str = "json") -> dict[str, Any]:
    row, col = ("src_addr", "dst_addr") if format == "goflow2" else ("src", "dst")
    axes = {"row": {"field": row, "type": "ip"}, "col": {"field": col, "type": "ip"}}
    return {
        "input": {"format": format} | ({} if format == "goflow2" else {"time": "ts"}),
        "interval": INTERVAL,
        "matrices": {"traffic": axes | {"value": "bytes"}},
        "estimates": {name: each | {"matrix": "traffic"} for name, each in _ESTIMATES.items()},
    }


@contextmanager
def deployed(kafka: Cluster, config: dict[str, Any], partitions: int = 4) -> Iterator[Any]:
    with (
        tempfile.TemporaryDirectory() as folder,
        Deployment(kafka, Path(folder), config, partitions) as deployment,
    ):
        yield deployment


def service(kafka: Cluster, topic: Topic) -> Figures:
    """One process in the role `all`, timed from its first read to its last update.

    CPU time runs on to the estimate that covers everything, whose sum must be right.
    """
    config = settings(topic.format) | {"kafka": {"input_topics": [topic.name]}}
    with deployed(kafka, config) as deployment:
        process = deployment.start()
        wait_until(lambda: "took over" in process.log, "a restore", interval=0.002)
        began, cpu, done = time.perf_counter(), cpu_seconds(process.pid), 0.0
        while done < topic.updates:
            # Few scrapes, as each takes the worker's time.
            left = (time.perf_counter() - began) * (topic.updates / max(done, 1) - 1)
            time.sleep(min(max(left / 3, 0.02), 0.5))
            process.assert_running()
            (count,) = re.findall(r"\nmatsketch_updates_total (\S+)", process.get("/metrics")[1])
            done = float(count)
        seconds = time.perf_counter() - began
        volumes = deployment.wait_for("volume", topic.updates)
        cpu, peak = cpu_seconds(process.pid) - cpu, resident_mib(process.pid)
        assert sum(message["result"]["sum"] for message in volumes) == topic.total
        timers = [f"matsketch_{name}_duration_seconds" for name in ("checkpoint", "publish")]
        spent = sum(process.metric(f"{timer}_sum") for timer in timers)
        rounds = process.metric(f"{timers[0]}_count")
        return rates(topic.updates, seconds, cpu, peak) | {
            "overhead": spent / rounds / INTERVAL,
            "snapshot_bytes": process.metric("matsketch_checkpoint_bytes") / topic.partitions,
            "merge_seconds": process.metric("matsketch_merge_duration_seconds_sum")
            / process.metric("matsketch_merge_duration_seconds_count"),
        }


def sketches_alone(made: Flows) -> Figures:
    sketch_plan = SketchPlan(Config.model_validate(settings()))
    sketch_plan.warm_up()
    summary, values = sketch_plan.new_summary(), made.bytes.astype(np.float64)
    began, cpu = time.perf_counter(), time.process_time()
    for start in range(0, len(values), _BATCH):
        part = slice(start, start + _BATCH)
        summary.update({"traffic": Updates(made.src[part], made.dst[part], values[part])})
    seconds, cpu = time.perf_counter() - began, time.process_time() - cpu
    sigmas = summary.matrices["traffic"].sketch(KeyedLowRank(5)).structure().singular_values
    figures = rates(len(values), seconds, cpu, peak=0)
    return figures | {"bytes": summary.nbytes} | {f"sigma{n}": s for n, s in enumerate(sigmas)}


def at_rest(kafka: Cluster) -> Figures:
    """Start-up, the wait for a single event's estimate, and the cost of doing nothing."""
    with deployed(kafka, settings()) as deployment:
        launched, process = time.time(), deployment.start()
        process.wait_ready()
        taken_over = re.findall(r"(\S+) info +took over", process.log)[0]
        waits = []
        for count in range(1, 5):
            time.sleep(INTERVAL * 0.3 * count % INTERVAL)  # so as to land all over an interval
            sent = time.time()
            deployment.produce([{"ts": START_MS, "src": "10.0.0.1", "dst": "10.0.0.2", "bytes": 1}])
            deployment.wait_for("volume", count)
            stamps = [record.timestamp()[1] / 1e3 for record in kafka.read(deployment.output_topic)]
            waits.append(min(stamp for stamp in stamps if stamp > sent) - sent)
        deployment.wait_for("volume", len(waits), final=True)
        began, cpu = time.perf_counter(), cpu_seconds(process.pid)
        time.sleep(3 * INTERVAL)
        idle = (cpu_seconds(process.pid) - cpu) / (time.perf_counter() - began)
    return {
        "start": datetime.fromisoformat(taken_over).timestamp() - launched,
        "wait": max(waits) / INTERVAL,
        "idle": idle,
        "help": statistics.median(_help_seconds() for _ in range(5)),
    }


def small_windows() -> Figures:
    estimates = {name: each | {"matrix": "m"} for name, each in _ESTIMATES.items()}
    config = Config.model_validate(abilene.CONFIG | {"estimates": estimates})

    def estimate() -> None:
        with estimates_of(config, [str(abilene.ABILENE)]) as found:
            assert sum(map(len, found.reports)) == 2016 * len(estimates)

    if not abilene.ABILENE.exists():
        return {}
    estimate()  # loads the kernels
    return {"ratio": abilene.cpu_seconds(estimate) / abilene.cpu_seconds(abilene.with_numpy)}


def warm_up(kafka: Cluster) -> None:
    """Fill the cache of kernels, as any start but the first finds it."""
    flows = 100_000
    topics = small_json(kafka, flows, 1), arrow(kafka, flows), goflow2(kafka, flows, protobuf=True)
    for topic in topics:
        service(kafka, topic)


def _help_seconds() -> float:
    began = time.perf_counter()
    matsketch("--help").check_returncode()
    return time.perf_counter() - began
