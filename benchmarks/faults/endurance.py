"""Memory and storage over many windows: python -m benchmarks.faults.endurance [--windows N]"""

import argparse
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from benchmarks.faults.history import CONFIG, PARTITIONS, history_of
from benchmarks.speed.measure import resident_mib
from benchmarks.speed.product import deployed
from tests.support.broker import Broker

STAGE, STEP = 1000, 250
# The service's own settings, with their minutes and hours cut to seconds.
STATE_TOPIC = {
    "cleanup.policy": "compact",
    "segment.ms": 1000,
    "min.cleanable.dirty.ratio": 0.1,
    "delete.retention.ms": 1000,
}
_SETTLING_WINDOWS = 8


def kib(files: Iterable[Path]) -> float:
    size = 0
    for file in files:
        with suppress(FileNotFoundError):  # just replaced
            size += file.stat().st_size
    return size / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--windows", type=int, default=5000)
    windows = parser.parse_args().windows
    print("| windows | worker MiB | merger MiB | state directory KiB | state topic KiB |")
    print("| --- | --- | --- | --- | --- |")
    with (
        Broker() as broker,
        deployed(broker, CONFIG, PARTITIONS) as deployment,
        history_of(deployment) as history,
    ):
        broker.create_topic(name=deployment.state_topic, partitions=4, config=STATE_TOPIC)
        worker, merger = deployment.start("worker"), deployment.start("merger")
        for goal in range(STAGE, windows + 1, STAGE):
            while history.windows < goal - _SETTLING_WINDOWS:
                history.extend(min(STEP, goal - _SETTLING_WINDOWS - history.windows))
                history.wait_for_the_right_total()
            # At a live pace for a while: Kafka closes and compacts segments only as writes come.
            while history.windows < goal:
                time.sleep(1)
                history.extend(1)
                history.wait_for_the_right_total()
            cells = (
                goal,
                resident_mib(worker.pid, "VmRSS"),
                resident_mib(merger.pid, "VmRSS"),
                kib(worker.state_dir.rglob("*.*")),
                kib(broker.folder.glob(f"data/{deployment.state_topic}-*/*.log")),
            )
            print(f"| {' | '.join(f'{cell:,.0f}' for cell in cells)} |", flush=True)


if __name__ == "__main__":
    main()
