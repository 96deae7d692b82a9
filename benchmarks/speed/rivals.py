"""Installs the peers, apart from the product, and runs them."""

import subprocess
import sys
from pathlib import Path

from benchmarks.speed.measure import Figures, reported_by
from benchmarks.speed.traffic import Topic
from tests.support.cluster import Cluster
from tests.support.tools import cached, fetch_jars, folder_for

PEERS = Path(__file__).with_name("peers")
_STREAMS = PEERS / "kafka-streams"
_QUIX_RECORDS = 300_000


def limit(kafka: Cluster, topic: Topic) -> Figures:
    where = kafka.bootstrap_servers, topic.name, topic.partitions
    return reported_by([sys.executable, PEERS / "limit.py", *where, topic.records])


def quix(kafka: Cluster, topic: Topic) -> Figures:
    fields = ("src_addr", "dst_addr") if topic.format == "goflow2" else ("src", "dst")
    where, count = (kafka.bootstrap_servers, topic.name), min(topic.records, _QUIX_RECORDS)
    return reported_by([_python(), PEERS / "quix.py", *where, *fields, count])


def kafka_streams(kafka: Cluster, topic: Topic) -> Figures:
    options = "-Xms512m", "-Xmx1g", "-XX:+UseSerialGC", "--add-modules=jdk.incubator.foreign"
    jars = fetch_jars(folder_for("kafka-streams", _STREAMS / "pom.xml"), _STREAMS / "pom.xml")
    java = "java", *options, "-cp", f"{jars}/*", _STREAMS / "TopKeys.java"
    return reported_by([*java, kafka.bootstrap_servers, topic.name, topic.records])


def graphblas(updates: Path, *, svd: bool) -> Figures:
    return reported_by([_python(), PEERS / "exact.py", updates, *["--svd"] * svd])


def _python() -> Path:
    requirements = PEERS / "requirements.txt"

    def install(folder: str) -> None:
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        pip = f"{folder}/bin/python", "-m", "pip", "install", "--quiet"
        subprocess.run([*pip, "-r", requirements], check=True)

    folder: Path = cached(folder_for("peers", requirements), install)
    return folder / "bin" / "python"
