"""Real Apache Kafka, one node in KRaft mode, for tests and benchmarks.

`python -m tests.support.broker` runs one until it is interrupted.
"""

import base64
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.support.cluster import Cluster
from tests.support.processes import HOST, Process, free_port
from tests.support.security import Listener
from tests.support.tools import kafka_jars
from tests.support.waiting import wait_until

IMAGE = "apache/kafka:4.2.1"
PROPERTIES = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    # One node holds the internal topics too.
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    # What takes minutes in production happens within seconds.
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "group.consumer.min.session.timeout.ms": 1000,
    "group.consumer.session.timeout.ms": 10_000,
    "group.consumer.min.heartbeat.interval.ms": 500,
    "group.consumer.heartbeat.interval.ms": 500,
    "log.cleaner.backoff.ms": 500,
    "log.cleaner.dedupe.buffer.size": 8 << 20,
    "log.initial.task.delay.ms": 0,
    "log.retention.check.interval.ms": 1000,
    # Records stamped years ago, or ahead, are stored and kept unless a topic says otherwise.
    "log.retention.ms": -1,
    "log.message.timestamp.after.max.ms": 2**63 - 1,
}
# A short-lived broker that shares few cores does best without the optimising compiler.
JAVA = ["java", "-Xmx1g", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]


class NoKafkaError(Exception):
    """This machine cannot run the broker asked for."""


def write_properties(path, properties):
    path.write_text("".join(f"{name}={value}\n" for name, value in properties.items()))


def new_kafka_id():
    return base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")


def format_storage(java, settings, cluster_id):
    tool = ["kafka.tools.StorageTool", "format", f"--cluster-id={cluster_id}", "-c", settings]
    done = subprocess.run([*java, *tool], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


class Broker(Cluster):
    """A broker in a Java process of its own; as a context manager, started and then removed.

    `listeners` adds any of SSL, SASL_PLAINTEXT and SASL_SSL to the plain one; each is then found
    in `self.listeners` under that name. Data and ports survive `stop`, `kill` and `start`.
    `classes` are folders with plug-ins.
    """

    def __init__(self, properties=None, listeners=(), java=JAVA, classes=()):
        jars = kafka_jars()
        if jars is None:
            raise NoKafkaError("a Kafka broker of its own needs Java 17 and Maven")
        super().__init__(f"{HOST}:{free_port()}")
        self.folder = Path(tempfile.mkdtemp(prefix="matsketch-kafka-"))
        self.listeners = {protocol: Listener(protocol, self.folder) for protocol in listeners}
        settings = self.folder / "server.properties"
        chosen = PROPERTIES | self._network() | (properties or {})
        write_properties(settings, chosen)
        java = [*java, "-cp", os.pathsep.join([f"{jars}/*", *map(str, classes)])]
        format_storage(java, settings, new_kafka_id())
        self.process = Process([*java, "kafka.Kafka", settings], self.folder / "kafka.log")

    def _network(self):
        controller = f"{HOST}:{free_port()}"
        addresses = [f"PLAINTEXT://{self.bootstrap_servers}"]
        properties = {}
        for protocol, listener in self.listeners.items():
            addresses.append(f"{protocol}://{listener.bootstrap_servers}")
            properties |= listener.properties
        protocols = [f"{protocol}:{protocol}" for protocol in ("PLAINTEXT", *self.listeners)]
        return properties | {
            "log.dirs": self.folder / "data",
            "listeners": ",".join([*addresses, f"CONTROLLER://{controller}"]),
            "advertised.listeners": ",".join(addresses),
            "listener.security.protocol.map": ",".join([*protocols, "CONTROLLER:PLAINTEXT"]),
            "controller.quorum.voters": f"1@{controller}",
        }

    def start(self):
        self.process.start()
        self.process.wait_until(self.answers, "the broker to answer", timeout=240)
        return self

    def stop(self):
        self.process.stop()

    def kill(self):
        self.process.kill()

    def restart(self):
        self.stop()
        self.start()

    def remove(self):
        self.kill()
        self._admin = None
        shutil.rmtree(self.folder, ignore_errors=True)

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.remove()
            raise

    def __exit__(self, *_):
        self.remove()


@contextmanager
def real_kafka():
    """The first of: the broker in TEST_KAFKA_BROKER, a container, a Java process."""
    if address := os.environ.get("TEST_KAFKA_BROKER"):
        cluster = Cluster(address)
        wait_until(cluster.answers, f"TEST_KAFKA_BROKER ({address}) to answer")
        yield cluster
    elif _docker_runs():
        with _container() as cluster:
            yield cluster
    elif kafka_jars():
        with Broker() as cluster:
            yield cluster
    else:
        raise NoKafkaError("real Kafka needs TEST_KAFKA_BROKER, Docker, or Java 17 and Maven")


def _docker_runs():
    if not (os.environ.get("DOCKER_HOST") or Path("/var/run/docker.sock").exists()):
        return False
    import docker

    try:
        return docker.from_env(timeout=5).ping()
    except (docker.errors.DockerException, OSError):
        return False


@contextmanager
def _container():
    from testcontainers.core.container import DockerContainer

    port = free_port()
    cluster = Cluster(f"{HOST}:{port}")
    # The broker reaches itself at its advertised address, so the port is the same on both sides.
    properties = PROPERTIES | {
        "listeners": f"PLAINTEXT://:{port},CONTROLLER://:9093",
        "advertised.listeners": f"PLAINTEXT://{cluster.bootstrap_servers}",
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
        "controller.quorum.voters": "1@localhost:9093",
    }
    container = DockerContainer(IMAGE).with_bind_ports(port, (HOST, port))
    for name, value in properties.items():
        container.with_env(f"KAFKA_{name.upper().replace('.', '_')}", str(value))
    with container:
        wait_until(cluster.answers, "the broker's container to answer", timeout=240)
        yield cluster


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    with suppress(KeyboardInterrupt), real_kafka() as kafka:
        print(f"export TEST_KAFKA_BROKER={kafka.bootstrap_servers}", flush=True)
        signal.pause()
