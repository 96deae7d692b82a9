"""Real Apache Kafka as it runs in production: three brokers, with the default timeouts.

The controller is a fourth process, so there is a quorum however many brokers are down.
"""

import shutil
import signal
import struct
import tempfile
from pathlib import Path

from confluent_kafka import ElectionType, KafkaException, TopicPartition

from tests.support.broker import JAVA, NoKafkaError, format_storage, new_kafka_id, write_properties
from tests.support.cluster import Cluster
from tests.support.processes import HOST, Process, free_port
from tests.support.tools import kafka_jars
from tests.support.waiting import wait_until

BROKERS = (1, 2, 3)
CONTROLLER = 9
PROPERTIES = {
    "controller.listener.names": "CONTROLLER",
    "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
    "default.replication.factor": 3,
    "min.insync.replicas": 2,
    # Only sizes are cut, to suit a small machine.
    "offsets.topic.num.partitions": 3,
    "transaction.state.log.num.partitions": 3,
    "log.cleaner.dedupe.buffer.size": 8 << 20,
}
# The start of a record batch on disk: first offset, length of the rest, and last offset delta.
_BATCH_HEADER = struct.Struct(">qi11xi")
_BYTES_BEFORE_THE_REST = 12


class Node(Process):
    """One Kafka process. Its data and its port survive `stop`, `kill` and `start`."""

    def __init__(self, java, folder, properties):
        folder.mkdir()
        self.data = folder / "data"
        self.settings = folder / "server.properties"
        self.properties = properties | {"log.dirs": self.data}
        self.configure({})
        super().__init__([*java, "kafka.Kafka", self.settings], folder / "kafka.log")

    def configure(self, changes):
        """Lay `changes` over the usual properties, from the next start on."""
        self.changes = changes
        write_properties(self.settings, self.properties | changes)

    def give_empty_disk(self, cluster_id):
        """Write what Kafka's storage tool would write for a broker, without starting Java."""
        shutil.rmtree(self.data, ignore_errors=True)
        self.data.mkdir()
        identity = {
            "version": 1,
            "cluster.id": cluster_id,
            "node.id": self.properties["node.id"],
            "directory.id": new_kafka_id(),
        }
        write_properties(self.data / "meta.properties", identity)


class ThreeBrokers(Cluster):
    """Brokers 1, 2 and 3. As a context manager, the cluster is started and then removed.

    `kill`, `stop`, `start`, `restart` and `wipe` take any number of broker ids. `nodes[id]` is a
    broker's `Process`, for `freeze` and `thaw`. `properties` are laid over those of every node.
    """

    allows_short_sessions = False

    def __init__(self, properties=None, java=JAVA):
        jars = kafka_jars()
        if jars is None:
            raise NoKafkaError("a cluster of three brokers needs Java 17 and Maven")
        self.addresses = {broker: f"{HOST}:{free_port()}" for broker in BROKERS}
        super().__init__(",".join(self.addresses.values()))
        self.folder = Path(tempfile.mkdtemp(prefix="matsketch-kafka-"))
        self._java = [*java, "-Xms64m", "-cp", f"{jars}/*"]
        self._cluster_id = new_kafka_id()
        quorum = f"{HOST}:{free_port()}"
        common = PROPERTIES | {"controller.quorum.voters": f"{CONTROLLER}@{quorum}"}
        common |= properties or {}

        def node(number, role, listener):
            own = {"node.id": number, "process.roles": role, "listeners": listener}
            return Node(self._java, self.folder / f"node-{number}", common | own)

        self.controller = node(CONTROLLER, "controller", f"CONTROLLER://{quorum}")
        self.nodes = {
            broker: node(broker, "broker", f"PLAINTEXT://{address}")
            for broker, address in self.addresses.items()
        }

    def __enter__(self):
        try:
            format_storage(self._java, self.controller.settings, self._cluster_id)
            self.controller.start()
            for node in self.nodes.values():
                node.give_empty_disk(self._cluster_id)
            self.start(*BROKERS)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self._admin = None
        for node in (*self.nodes.values(), self.controller):
            node.kill()
        shutil.rmtree(self.folder, ignore_errors=True)

    @property
    def running(self):
        """The ids of the brokers whose process runs."""
        return [broker for broker, node in self.nodes.items() if node.running]

    def kill(self, *brokers):
        """SIGKILL. It returns at once; the cluster notices after some 9 s: see `settle`."""
        for broker in brokers:
            self.nodes[broker].kill()
        self._admin = None

    def stop(self, *brokers):
        """SIGTERM, so that the brokers hand their partitions over first."""
        for broker in brokers:
            self.nodes[broker].signal(signal.SIGTERM)
        for broker in brokers:
            self.nodes[broker].wait()
        self.settle()

    def start(self, *brokers):
        for broker in brokers:
            self.nodes[broker].start()
        self.settle()

    def restart(self, *brokers):
        self.stop(*brokers)
        self.start(*brokers)

    def wipe(self, *brokers):
        """Kill the brokers and replace their disks with empty ones. `start` brings them back."""
        self.kill(*brokers)
        for broker in brokers:
            self.nodes[broker].give_empty_disk(self._cluster_id)

    def configure_controller(self, changes):
        """Restart the controller with other properties, such as the defaults for new topics."""
        self.controller.stop()
        self.controller.configure(changes)
        starts = self.controller.log.count("Kafka Server started")
        self.controller.start()
        self.controller.wait_until(
            lambda: self.controller.log.count("Kafka Server started") > starts, "the controller"
        )

    def settle(self):
        """Wait until every running broker lists just the running ones, so leaders have moved."""
        for broker in self.running:

            def agrees(address=self.addresses[broker]):
                # A new client each time, because an old one may go on to ask another broker.
                metadata = Cluster(address).metadata(timeout=2)
                return metadata is not None and sorted(metadata.brokers) == self.running

            self.nodes[broker].wait_until(agrees, f"the brokers {self.running}", timeout=240)
        # An admin client keeps sending to the broker that it was once told is the controller.
        self._admin = None

    def wait_in_sync(self):
        """Wait until every partition has a leader, and all its running replicas are in sync."""

        def in_sync():
            metadata = self.metadata()
            return metadata is not None and all(
                partition.leader >= 0 and set(partition.isrs) >= set(partition.replicas) & running
                for topic in metadata.topics.values()
                for partition in topic.partitions.values()
            )

        running = set(self.running)
        wait_until(in_sync, "all replicas to be in sync", timeout=240, interval=0.3)

    def elect_unclean(self, topic, partitions):
        """Let a replica that is out of sync lead those of the partitions that have no leader."""

        def elected():
            leaderless = set(partitions) - set(self.partitions(topic))
            if leaderless:
                asked = [TopicPartition(topic, partition) for partition in leaderless]
                try:
                    self.admin.elect_leaders(ElectionType.UNCLEAN, asked).result()
                except KafkaException:
                    return False
            return not leaderless

        wait_until(elected, f"an unclean election in {topic}", interval=0.3)

    def cut_log(self, topic, ends, while_down=lambda: None):
        """Lose the records from `ends[partition]` on, through an unclean election.

        One replica is stopped and set back on disk, as if it had fallen behind. The other replicas
        stop, it comes back and is elected, and they return and cut their logs to match.
        `while_down` is called while no replica runs. Only brokers that hold the partitions stop,
        so `create_topic(replicas=[[1, 2]])` keeps broker 3 up, and is quicker. (Such a topic
        takes no writes while either broker is down, unless its `min.insync.replicas` is 1.)

        A log is cut between two batches, at or below the offset given; each call of `produce`
        starts a batch. Returns the new end of each partition.
        """
        self.wait_in_sync()
        replicas = [set(self.replicas(topic)[partition]) for partition in ends]
        survivor = max(set.intersection(*replicas))
        others = sorted(set.union(*replicas) - {survivor})
        self.stop(survivor)
        self.stop(*others)
        data = self.nodes[survivor].data
        cut = {number: _truncate(data / f"{topic}-{number}", end) for number, end in ends.items()}
        while_down()
        self.start(survivor)
        self.elect_unclean(topic, ends)
        self.start(*others)
        self.wait_in_sync()
        return cut

    def restore(self):
        """Undo what a test did: all nodes run with their usual properties, and no topic is left."""
        if self.controller.changes:
            self.configure_controller({})
        for broker in self.running:
            self.nodes[broker].thaw()
        for node in self.nodes.values():
            if node.changes:
                node.kill()
                node.configure({})
        self.start(*(set(BROKERS) - set(self.running)))
        topics = wait_until(self.metadata, "the list of topics").topics
        if made := [name for name in topics if not name.startswith("__")]:
            for deleted in self.admin.delete_topics(made).values():
                deleted.result()
        for name in topics.keys() - made:
            self.elect_unclean(name, topics[name].partitions)
        self.wait_in_sync()


def _truncate(folder, end):
    """Keep the whole batches below `end` in a stopped replica's folder; returns its new end."""
    segments = sorted(folder.glob("*.log"))
    new_end = int(segments[0].stem)
    for segment in segments:
        data = segment.read_bytes()
        kept = 0
        while kept < len(data):
            first, length, last_delta = _BATCH_HEADER.unpack_from(data, kept)
            if first + last_delta >= end:
                break
            kept += _BYTES_BEFORE_THE_REST + length
            new_end = first + last_delta + 1
        if kept < len(data) or int(segment.stem) > new_end:
            # Kafka builds a missing index again.
            for file in folder.glob(f"{segment.stem}.*"):
                file.unlink()
            if kept or segment == segments[0]:
                segment.write_bytes(data[:kept])
    return new_end
