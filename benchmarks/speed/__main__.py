"""python -m benchmarks.speed [--repeats 5] [--scale 1] [GROUP...]

Runs everything in turns on one real broker, and prints the tables of docs/performance.md.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.speed import product, rivals, traffic
from benchmarks.speed.measure import Figures
from benchmarks.speed.tables import print_tables
from tests.support.broker import Broker
from tests.support.cluster import Cluster

Contest = dict[str, Callable[[], Figures]]

# With the optimising compiler, which the tests' short-lived brokers do without.
_JAVA = ["java", "-Xmx2g", "-XX:+UseSerialGC"]


def small_json(kafka: Cluster, millions: int, _: Path) -> Contest:
    topic = traffic.small_json(kafka, 10 * millions)
    wide, short = traffic.small_json(kafka, 10 * millions, 64), traffic.small_json(kafka, millions)
    return {
        "json/limit": partial(rivals.limit, kafka, topic),
        "json/matsketch": partial(product.service, kafka, topic),
        "json/matsketch, 64 partitions": partial(product.service, kafka, wide),
        "json/matsketch, a tenth": partial(product.service, kafka, short),
        "json/Quix Streams": partial(rivals.quix, kafka, topic),
        "json/Kafka Streams": partial(rivals.kafka_streams, kafka, topic),
        "arrow/matsketch": partial(product.service, kafka, traffic.arrow(kafka, 60 * millions)),
    }


def goflow2(kafka: Cluster, millions: int, _: Path) -> Contest:
    binary = traffic.goflow2(kafka, 8 * millions, protobuf=True)
    text = traffic.goflow2(kafka, 2 * millions, protobuf=False)
    return {
        "protobuf/limit": partial(rivals.limit, kafka, binary),
        "protobuf/matsketch": partial(product.service, kafka, binary),
        "goflow2 JSON/matsketch": partial(product.service, kafka, text),
        "goflow2 JSON/Quix Streams": partial(rivals.quix, kafka, text),
    }


def alone(_: Cluster, millions: int, folder: Path) -> Contest:
    made, path = traffic.flows(20 * millions), folder / "updates.npy"
    np.save(path, np.stack([made.src, made.dst, made.bytes]))
    rounds = iter([True])  # the SVD does not vary, so it is done once
    return {
        "alone/matsketch": partial(product.sketches_alone, made),
        "alone/python-graphblas": lambda: rivals.graphblas(path, svd=next(rounds, False)),
    }


def rest(kafka: Cluster, _millions: int, _: Path) -> Contest:
    return {"rest": partial(product.at_rest, kafka), "abilene": product.small_windows}


GROUPS = {group.__name__: group for group in (small_json, goflow2, alone, rest)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=", ".join(GROUPS))
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--scale", type=float, default=1, help="of the number of events")
    options = parser.parse_args()
    runs: dict[str, list[Figures]] = {}
    with Broker(java=_JAVA) as kafka, tempfile.TemporaryDirectory() as folder:
        product.warm_up(kafka)
        for name in options.groups or GROUPS:
            contest = GROUPS[name](kafka, int(options.scale * 1e6), Path(folder))
            for _ in range(options.repeats):
                for entrant, run in contest.items():
                    runs.setdefault(entrant, []).append(run())
                    figures = ", ".join(f"{k} {v:.3g}" for k, v in runs[entrant][-1].items())
                    print(f"{entrant}: {figures}", file=sys.stderr)
    print_tables(runs)


if __name__ == "__main__":
    main()
