"""From SIGKILL to the next correct estimate: python -m benchmarks.faults.recovery

The one process is both worker and merger. It is started again at once, while new events arrive.
"""

import time
from statistics import median

from benchmarks.faults.history import CONFIG, PARTITIONS, history_of
from benchmarks.speed.product import deployed
from tests.support.broker import Broker

HISTORIES = (200, 2000)
REPEATS = 3
_STEADY_SECONDS = 5


def main() -> None:
    print("| windows of history | with the disk | without it |\n| --- | --- | --- |")
    with (
        Broker() as broker,
        deployed(broker, CONFIG, PARTITIONS) as deployment,
        history_of(deployment) as history,
    ):
        process = deployment.start()
        for windows in HISTORIES:
            history.extend(windows - history.windows)
            history.wait_for_the_right_total()
            seconds: dict[bool, list[float]] = {True: [], False: []}
            for keeps_disk in [True, False] * REPEATS:
                time.sleep(_STEADY_SECONDS)
                killed = time.monotonic()
                process.kill()
                if not keeps_disk:
                    process.lose_disk()
                process.start()
                history.extend(1)
                history.wait_for_the_right_total()
                seconds[keeps_disk].append(time.monotonic() - killed)
            cells = (f"{median(s):.1f} s ({min(s):.1f} to {max(s):.1f})" for s in seconds.values())
            print(f"| {windows:,} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
