"""The run whose stored state is kept in `files/`, for every later version to open.

`python -m tests.state.stored` writes those of `RUNS` that are not there yet. Files that are there
must never change.
"""

import base64
import json
import random
from pathlib import Path

import numpy as np

from consumer.common.events import NO_TIME, Records
from consumer.common.metrics import MergerMetrics, WorkerMetrics, new_registry
from consumer.decode import Decoder
from consumer.estimates.config import Config
from consumer.estimates.sketch_plan import SketchPlan
from consumer.merger.follower import StateFollower
from consumer.merger.merger import InputEnds, Merger
from consumer.state.fingerprint import Fingerprint
from consumer.state.position import PartitionId
from consumer.state.writer import StateWriter
from consumer.worker.store import CheckpointStore, RestoreContext
from tests.simulation.world import MemoryDisk, MemoryLog
from tests.support.service import merged

FILES = Path(__file__).parent / "files"
PARTITION = PartitionId("flows", 0)
START, WINDOWS = 1_767_600_000, 16
AXES = {"row": {"field": "src", "type": "ip"}, "col": {"field": "dst", "type": "label"}}
SETTINGS = {
    "input": {"time": "ts"},
    "window": {"size": 60, "grace": 60, "retain": 2},
    "seed": 7,
    "matrices": {"traffic": AXES | {"value": "bytes"}, "flows": AXES},
    "estimates": {
        "volume": {"kind": "totals", "matrix": "traffic"},
        "ever": {"kind": "totals", "matrix": "traffic", "over": "all"},
        "talkers": {"kind": "top", "matrix": "traffic", "k": 1, "epsilon": 0.3},
        "odd": {"kind": "anomaly", "matrix": "flows", "history": 10, "epsilon": 0.3},
    },
}

#: By folder, what becomes of the run's late events. The first run had none.
RUNS = {"v1": None, "v1-with-notes": "reject", "v2": "count"}


def events(window):
    """By arithmetic alone, so that no library's version can change them."""
    count = 1500 if window % 5 == 4 else 20  # some windows are sketched, and some stay exact
    return [
        {
            "ts": START + 60 * window + n % 60,
            "src": "10.0.0.1" if n % 2 else f"10.1.{n % 7}.{n % 251}",
            "dst": f"host-{n % 97}",
            "bytes": 100 + (n * 37 + window) % 900,
        }
        for n in range(count)
    ]


def late_events():
    """Many for one window and a few for another, both still retained, and one for a retired one."""
    return [*events(WINDOWS - 7), *events(WINDOWS - 4)[:3], *events(1)[:1]]


def settings_of(run):
    return merged(SETTINGS, {"window": {"late": RUNS[run] or "reject", "retain": 6}})


class Rig:
    """One worker and one merger over a log and a disk in memory."""

    def __init__(self, settings=SETTINGS):
        self.config = Config.model_validate(settings)
        self.sketch_plan = SketchPlan(self.config)
        self.fingerprint = Fingerprint.of(self.config, self.sketch_plan)
        self.log, self.disk = MemoryLog(random.Random(0), lambda: None), MemoryDisk()
        self.writer = StateWriter(self.log, chunk_bytes=4096)
        parts = self.sketch_plan, self.config.window, self.fingerprint, self.disk, self.log
        self.store = CheckpointStore(*parts, self.writer, WorkerMetrics(new_registry()))
        self.reports, self.end, self.epoch, self.now = [], 0, 0, 0

    def load(self, folder):
        self.disk.files[PARTITION] = (folder / "flows-0.checkpoint").read_bytes()
        for line in (folder / "state-topic.jsonl").read_text().splitlines():
            partition, offset, key, value = json.loads(line)
            self.log.next[partition] = offset
            self.log.append(partition, key.encode(), base64.b64decode(value))
        return self

    def restore(self):
        return self.store.restore({PARTITION: RestoreContext("topic-id", 0, None)})[PARTITION]

    def work(self, more):
        restored = self.restore()
        state, values = restored.state, [json.dumps(event).encode() for event in more]
        times = np.array([event.get("written", NO_TIME) for event in more], np.int64)
        self.end = state.position.offset + len(values)
        matrices = {name: self.config.matrices[name] for name in self.sketch_plan.plans}
        decoder = Decoder(self.config.input, matrices, seed=7, needs_time=True)
        records = Records.of(values, times, np.arange(state.position.offset, self.end))
        self.rejected = []
        if values:
            epochs = np.full(len(values), self.epoch)
            self.rejected = state.apply(decoder.decode(records), times, records.positions, epochs)
        checkpoint = state.checkpoint()
        self.store.write_to_disk(checkpoint, restored.generation)
        head = self.store.ship(checkpoint, restored.generation)
        self.store.delete_replaced([(restored.head, head)])

    def new_merger(self):
        self.metrics = MergerMetrics(new_registry())
        follower = StateFollower(self.log, self.writer, self, self.fingerprint, self.metrics)
        parts = self.config, self.sketch_plan, self.fingerprint, follower

        def inputs():
            return InputEnds({PARTITION: self.end}, {"flows": "topic-id"})

        return Merger(*parts, inputs, self, self.metrics, lambda: self.now)

    def merge(self, merger=None, seconds_apart=0):
        """The last message of each estimate and window, after a new merger has done all it can."""
        merger = merger or self.new_merger()
        for _ in range(5):
            self.now += seconds_apart * 10**9
            while merger.step(last=True):
                pass
        return {(r.estimate, r.start // 10**9): r.message for r in self.reports}

    def publish(self, reports):
        self.reports += reports

    def get(self):
        return None

    def set(self, place, cursor):
        pass


def write_files(folder):
    rig = Rig(settings_of(folder.name))
    rig.work([event for window in range(WINDOWS - 1) for event in events(window)])
    rig.merge(seconds_apart=1000)
    # The first are sealed when the next window closes. The second stay in the head.
    rig.work([*late_events(), *events(WINDOWS - 1), *late_events()])
    rig.merge()
    rig.log.compact(drop_tombstones=True)
    folder.mkdir(parents=True)
    (folder / "flows-0.checkpoint").write_bytes(rig.disk.files[PARTITION])
    lines = [
        json.dumps([*place, key.decode(), base64.b64encode(value).decode()]) + "\n"
        for records in rig.log.records
        for place, key, value in records.values()
    ]
    (folder / "state-topic.jsonl").write_text("".join(lines))


if __name__ == "__main__":
    for run in RUNS:
        if not (FILES / run).exists():
            write_files(FILES / run)
