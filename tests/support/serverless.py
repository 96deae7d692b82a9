"""Real Kafka with the restrictions of a serverless service."""

import shutil
import subprocess
from pathlib import Path

from tests.support.broker import JAVA, Broker, NoKafkaError
from tests.support.tools import kafka_jars

#: On a larger request the broker closes the connection, and names no error.
MAX_REQUEST_BYTES = 20_000


class ServerlessBroker(Broker):
    """It refuses segment settings and banned topics (see TopicPolicy.java), and large requests."""

    def __init__(self, folder):
        if kafka_jars() is None or not shutil.which("javac"):
            raise NoKafkaError("a broker with a topic policy needs a JDK 17 and Maven")
        source = Path(__file__).with_name("TopicPolicy.java")
        compiler = ["javac", "-proc:none", "-cp", f"{kafka_jars()}/*", "-d", folder, source]
        subprocess.run(compiler, check=True)
        self._bans = folder
        properties = {
            "create.topic.policy.class.name": "TopicPolicy",
            "socket.request.max.bytes": MAX_REQUEST_BYTES,
        }
        super().__init__(properties, java=[*JAVA, f"-Dbans={folder}"], classes=[folder])

    def ban(self, topic):
        """Nobody can create it from now on, not even the broker itself."""
        (self._bans / topic).touch()

    def ban_compaction(self, topic):
        self.ban(f"{topic}.compact")

    def allow(self, topic):
        (self._bans / topic).unlink()
