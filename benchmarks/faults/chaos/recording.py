"""The files in which a run keeps all that the checks need. They are written as it goes."""

import json
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

_ACK_FIELDS = "partition", "offset", "acked_ms", "cuts", "punctual", "ts", "src", "dst", "bytes"
#: One acknowledged record. `cuts` is how many input elections came before it was sent.
#: `punctual` is 0 for the records of late collectors and of hosts with skewed clocks.
ACK = np.dtype([(name, np.int64) for name in _ACK_FIELDS])


class Recording:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._lock = threading.Lock()
        #: The message that `following` has read last.
        self.last_message: dict[str, Any] = {"offsets": {}}

    def note(self, what: str, **details: Any) -> None:
        """Add a line to the journal of faults and outages."""
        line = json.dumps({"time": time.time(), "what": what, **details})
        self._append("journal.jsonl", line.encode() + b"\n")

    def journal(self) -> list[dict[str, Any]]:
        return self._read_lines("journal.jsonl")

    def add_acks(self, rows: list[tuple[int, ...]]) -> None:
        self._append("acks.bin", np.array(rows, ACK).tobytes())

    def acks(self) -> Any:
        return np.fromfile(self.folder / "acks.bin", ACK)

    def messages(self) -> list[dict[str, Any]]:
        """All that was published, in order. Each has gained `time`: when the broker stored it."""
        lines = self._read_lines("output.jsonl")
        return [line["message"] | {"time": line["ms"] / 1000} for line in lines]

    @contextmanager
    def following(self, cluster: Any, topic: str) -> Iterator[None]:
        """Copy the output topic, which must have one partition, in the background."""
        done = threading.Event()
        settings = {"group.id": "chaos-reader", "enable.auto.commit": False, "log_level": 0}

        def follow() -> None:
            with closing(Consumer(cluster.client_config(settings))) as consumer:
                consumer.assign([TopicPartition(topic, 0, OFFSET_BEGINNING)])
                while not done.is_set():
                    lines = [
                        b'{"ms":%d,"message":%b}\n' % (record.timestamp()[1], record.value() or b"")
                        for record in consumer.consume(10_000, 1)
                        if not record.error()
                    ]
                    self._append("output.jsonl", b"".join(lines))
                    if lines:
                        self.last_message = json.loads(lines[-1])["message"]

        thread = threading.Thread(target=follow, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def _append(self, name: str, data: bytes) -> None:
        with self._lock, (self.folder / name).open("ab") as file:
            file.write(data)

    def _read_lines(self, name: str) -> list[dict[str, Any]]:
        # The last piece is empty, or a line that is still being written.
        lines = (self.folder / name).read_bytes().split(b"\n")[:-1]
        return [json.loads(line) for line in lines]
