"""python -m benchmarks.faults.chaos [--faults 520] [--seed 1] [--folder DIR] [--check DIR]

Five workers and a merger read eight partitions on three brokers, under steady load and random
faults. No message may be both wrong and complete, and new input must reach the output within a
minute while a quorum is up.
"""

import argparse
import os
import shutil
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from benchmarks.faults.chaos import settings
from benchmarks.faults.chaos.brokers import BrokerFaults, WatchedBrokers
from benchmarks.faults.chaos.checks import Verdict
from benchmarks.faults.chaos.collectors import Collectors
from benchmarks.faults.chaos.hosts import HostFaults
from benchmarks.faults.chaos.recording import Recording
from benchmarks.faults.chaos.truth import Span, within
from tests.faults.forks import ForkServer
from tests.faults.stage import Stage
from tests.support import traffic
from tests.support.waiting import wait_until

# Each kind of broker fault is made once in so many faults, as starting a broker is slow.
_FAULTS_PER_BROKER_ROUND = 100
_SETTLING_SECONDS = 30
_SETTLING_TRIES = 4
_PROBLEMS_SHOWN = 30


def deploy(stack: ExitStack, recording: Recording) -> Any:
    forks = stack.enter_context(closing(ForkServer()))
    cluster = stack.enter_context(WatchedBrokers(recording))
    for number, node in cluster.nodes.items():
        stack.callback(shutil.copy, node.log_path, recording.folder / f"broker-{number}.log")
    output = cluster.create_topic("output", config=settings.OUTPUT_TOPIC)
    config = settings.CONFIG | {"kafka": {"output_topic": output}}
    stage = Stage(forks, cluster, recording.folder, config, settings.PARTITIONS, "cooperative")
    stack.enter_context(stage)
    cluster.create_topic(
        name=stage.state_topic, partitions=settings.STATE_PARTITIONS, config=settings.STATE_TOPIC
    )
    stack.enter_context(recording.following(cluster, output))
    stage.fork("merger")
    stage.fork("worker", "dynamic")
    for name in ("static-a", "static-b", "static-c", "static-d"):
        stage.fork("worker", name, changes={"kafka": {"client": {"group.instance.id": name}}})
    for process in stage.services:
        process.wait_ready()
    return stage


def disturb(stage: Any, recording: Recording, faults: int, seed: int) -> None:
    """Make at least this many faults. Those of the hosts go on until the brokers' are done."""

    def has_a_final_window() -> bool:
        return any(message["status"] == "final" for message in recording.messages())

    rounds = max(1, faults // _FAULTS_PER_BROKER_ROUND)
    stopping = threading.Event()
    collectors = Collectors(stage.kafka, stage.input_topic, recording, seed)
    with collectors, ThreadPoolExecutor(1) as thread:
        # The first results may have to wait for kernels to be compiled.
        wait_until(has_a_final_window, "the first final window", timeout=300, interval=1)
        hosts = HostFaults(stage.services, collectors, recording, seed)
        brokers = BrokerFaults(stage, collectors, recording, seed)
        broker_faults = thread.submit(brokers.run, rounds, stopping)
        try:
            while not broker_faults.done() or hosts.count + brokers.count(rounds) < faults:
                hosts.step()
                recording.note("load", load=os.getloadavg()[0])
                if broker_faults.done():
                    broker_faults.result()
        finally:
            stopping.set()
            hosts.thaw()
        broker_faults.result()
        time.sleep(settings.WINDOW)
        hosts.restart_exited()


def compare_sketches(stage: Any, recording: Recording, verdict: Verdict) -> None:
    """The stored linear sketches of each exact window must be those of an undisturbed run."""
    compared = 0
    for start_ns, stored in stage.stored_sketches().items():
        if (start := start_ns // 10**9) not in verdict.exact_windows:
            continue
        records = verdict.truth.surviving
        own = records[within(records, Span(start, start + settings.WINDOW))]
        events = [
            {"ts": ts, "src": f"s{src}", "dst": f"d{dst}", "bytes": size}
            for ts, src, dst, size in own[["ts", "src", "dst", "bytes"]].tolist()
        ]
        compared += 1
        if traffic.undisturbed_sketches(stage.config, events).get(start_ns) != stored:
            recording.note("problem", text=f"the stored sketches of window {start} differ")
    print(f"the linear sketches of {compared} retained windows were compared with undisturbed ones")


def run(recording: Recording, faults: int, seed: int) -> None:
    with ExitStack() as stack:
        stage = deploy(stack, recording)
        disturb(stage, recording, faults, seed)
        for _ in range(_SETTLING_TRIES):
            time.sleep(_SETTLING_SECONDS)
            if (verdict := Verdict(recording)).has_settled:
                break
        compare_sketches(stage, recording, verdict)
        logs = "".join(process.log for process in stage.services)
        print(f"{logs.count('took over'):,} takeovers of a partition")
        print(f"{logs.count('has lost closed windows'):,} rebuilds of a partition's state")
        print(f"{logs.count('were then cut from its log'):,} times a worker found its input cut")


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--faults", type=int, default=520)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--folder", type=Path, help="a new folder in which to keep data and logs")
    parser.add_argument("--check", type=Path, help="only check the data that a run kept here")
    options = parser.parse_args()
    named = options.check or options.folder
    recording = Recording(named or Path(tempfile.mkdtemp(prefix="matsketch-chaos-")))
    if options.folder:
        options.folder.mkdir(parents=True)
    if not options.check:
        print(f"data and logs are in {recording.folder}", flush=True)
        run(recording, options.faults, options.seed)
    verdict = Verdict(recording)
    print(*verdict.figures, *verdict.problems[:_PROBLEMS_SHOWN], sep="\n")
    if verdict.problems:
        sys.exit(f"FAILED, with {len(verdict.problems):,} problems")
    print("passed")
    if not named:
        shutil.rmtree(recording.folder)


if __name__ == "__main__":
    main()
