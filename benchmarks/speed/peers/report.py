"""How the programs here tell `measure.reported_by` their figures."""

import json
import sys
import time


class Stopwatch:
    def __init__(self) -> None:
        self._wall, self._cpu = time.perf_counter(), time.process_time()

    def stop(self) -> "Stopwatch":
        self.seconds, self.cpu = time.perf_counter() - self._wall, time.process_time() - self._cpu
        return self

    def report(self, updates: int, **more: float) -> None:
        figures = {"updates": updates, "seconds": self.seconds, "cpu": self.cpu}
        print(json.dumps(figures | more), flush=True)
        sys.stdin.read()
