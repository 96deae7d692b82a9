"""The faults of matsketch's own processes, and of the hosts that send events."""

import random
import time
from typing import Any

from benchmarks.faults.chaos.collectors import Collectors
from benchmarks.faults.chaos.recording import Recording

_WEIGHTS = {"kill": 28, "kill and wipe": 21, "freeze": 23, "late collector": 21, "skewed clock": 7}
_MEAN_SECONDS_BETWEEN_FAULTS = 3.2
# A process that is killed at every start can do no work, so most faults spare one just hit.
_REST_SECONDS = 20
_SHARE_WITHOUT_REST = 0.15
# A worker's session lasts 10 s.
_FREEZE_SECONDS = 2, 20
_HOST_SECONDS = 3, 10
# Windows are retired after about 200 s.
_DELAY_SECONDS = 15, 230
_SKEW_SECONDS = 10 * 60, 55 * 60


class HostFaults:
    def __init__(
        self, processes: list[Any], collectors: Collectors, recording: Recording, seed: int
    ) -> None:
        self._processes = processes
        self._collectors = collectors
        self._recording = recording
        self._chance = random.Random(seed)
        self._thaw_at: dict[Any, float] = {}
        self._hit_at = dict.fromkeys(processes, float("-inf"))
        self.count = 0

    def step(self) -> None:
        """Wait for a random time, and then make one fault."""
        due = time.monotonic() + self._chance.uniform(0, 2 * _MEAN_SECONDS_BETWEEN_FAULTS)
        while time.monotonic() < due:
            self._wait_a_moment()
        (kind,) = self._chance.choices(list(_WEIGHTS), list(_WEIGHTS.values()))
        self._recording.note("fault", kind=kind, **self._make(kind))
        self.count += 1

    def thaw(self, now: float = float("inf")) -> None:
        for process in [process for process, due in self._thaw_at.items() if due <= now]:
            del self._thaw_at[process]
            process.thaw()

    def restart_exited(self) -> None:
        """An exit fails the run, but the run goes on, as it may find more."""
        for process in self._processes:
            if not process.running:
                text = f"exit with status {process.child.returncode}\n{process.log_tail(5)}"
                self._recording.note("problem", text=text)
                process.start()

    def _wait_a_moment(self) -> None:
        time.sleep(0.2)
        self.thaw(time.monotonic())
        self.restart_exited()

    def _target(self) -> Any:
        rest = 0 if self._chance.random() < _SHARE_WITHOUT_REST else _REST_SECONDS
        while True:
            rested = [
                process
                for process in self._processes
                if process not in self._thaw_at and self._hit_at[process] <= time.monotonic() - rest
            ]
            if rested:
                target = self._chance.choice(rested)
                self._hit_at[target] = time.monotonic()
                return target
            self._wait_a_moment()

    def _make(self, kind: str) -> dict[str, Any]:
        """Returns the details for the journal."""
        uniform = self._chance.uniform
        if kind == "late collector":
            delay = uniform(*_DELAY_SECONDS)
            self._collectors.add_host(uniform(*_HOST_SECONDS), delay=delay)
            return {"delay": delay}
        if kind == "skewed clock":
            skew = uniform(*_SKEW_SECONDS) * self._chance.choice([1, 1, 1, -1])
            self._collectors.add_host(uniform(*_HOST_SECONDS), skew=skew)
            return {"skew": skew}
        process = self._target()
        if kind == "freeze":
            seconds = uniform(*_FREEZE_SECONDS)
            process.freeze()
            self._thaw_at[process] = time.monotonic() + seconds
            return {"process": process.state_dir.name, "seconds": seconds}
        process.kill()
        if kind == "kill and wipe" and process.state_dir.exists():
            process.lose_disk()
        process.start()
        return {"process": process.state_dir.name}
