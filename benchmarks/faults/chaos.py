"""python -m benchmarks.faults.chaos [--faults 200] [--seed 1]

Three workers and a merger on eight partitions, under steady load and random faults. Every message
must be exact for the offsets it names, and the end must equal an undisturbed run's.
"""

import argparse
import json
import random
import threading
import time
from collections import Counter, defaultdict
from typing import Any

import numpy as np
from confluent_kafka import Producer

from benchmarks.speed.product import deployed
from consumer.times import format_time
from tests.support import traffic
from tests.support.broker import Broker
from tests.support.service import merged

WINDOW = 10
EVENTS_PER_SECOND = 1000
SESSION_SECONDS = 3
FAULTS = {"kill": 35, "kill and wipe": 22, "freeze": 40, "broker restart": 3}
CONFIG = merged(
    traffic.CONFIG,
    {
        "kafka": {"client": {"session.timeout.ms": 1000 * SESSION_SECONDS}},
        "interval": "500ms",
        "window": {"size": WINDOW, "grace": 5, "idle": "5s", "retain": 1000},
    },
)
# Compaction as eager as Kafka allows.
STATE_TOPIC = {"cleanup.policy": "compact", "segment.ms": 2000, "min.cleanable.dirty.ratio": 0.01}


def feed(deployment: Any, stopping: threading.Event) -> None:
    settings = {"enable.idempotence": True, "log_level": 0}
    producer = Producer(deployment.kafka.client_config(settings))
    second = 0
    while not stopping.wait(1):
        events = traffic.traffic(EVENTS_PER_SECOND, start=second, seconds=1)
        for n, event in enumerate(events):
            value = json.dumps(event | {"bytes": abs(event["bytes"])})
            producer.produce(deployment.input_topic, value, partition=n % 8)
        producer.poll(0)
        second += 1
    producer.flush()


def disturb(broker: Any, processes: list[Any], count: int, chance: random.Random) -> Counter[str]:
    done: Counter[str] = Counter()
    frozen: dict[Any, float] = {}
    while done.total() < count:
        time.sleep(chance.uniform(0, 3))
        for process in processes:
            process.assert_running()
            if frozen.get(process, float("inf")) < time.monotonic():
                del frozen[process]
                process.thaw()
        (fault,) = chance.choices(list(FAULTS), list(FAULTS.values()))
        # A process that has not even started its loops has nothing to lose.
        targets = [
            p
            for p in processes
            if p not in frozen
            and p.metric("matsketch_snapshots_total") + p.metric("matsketch_restores_total")
        ]
        if fault == "broker restart":
            chance.choice([broker.stop, broker.kill])()
            broker.start()
        elif not targets:
            continue
        elif fault == "freeze":
            target = chance.choice(targets)
            target.freeze()
            frozen[target] = time.monotonic() + chance.uniform(0.5, 2.5) * SESSION_SECONDS
        else:
            target = chance.choice(targets)
            target.kill()
            if fault == "kill and wipe" and target.state_dir.exists():
                target.lose_disk()
            target.start()
        done[fault] += 1
    for process in frozen:
        process.thaw()
    return done


def check_every_total(deployment: Any, records: list[Any]) -> int:
    """Each must be the sum of its window's events below its offsets, so never over the truth."""
    windows: dict[str, dict[str, list[tuple[int, int]]]] = defaultdict(lambda: defaultdict(list))
    for record in records:
        event = json.loads(record.value())
        start = format_time(event["ts"] // WINDOW * WINDOW * 10**9)
        source = f"{record.topic()}/{record.partition()}"
        windows[start][source].append((record.offset(), event["bytes"]))
    tables = {w: {s: np.array(rows) for s, rows in parts.items()} for w, parts in windows.items()}
    totals = [message for message in deployment.messages() if message["estimate"] == "volume"]
    for message in totals:
        truth = sum(
            int(table[table[:, 0] < message["offsets"].get(source, 0), 1].sum())
            for source, table in tables[message["window"]["start"]].items()
        )
        assert (message["result"]["sum"], message["complete"]) == (truth, True), message
    return len(totals)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with Broker() as broker, deployed(broker, CONFIG, 8) as deployment:
        broker.create_topic(name=deployment.state_topic, partitions=4, config=STATE_TOPIC)
        processes = [deployment.start(role) for role in ("merger", "worker", "worker", "worker")]
        stopping, began = threading.Event(), time.monotonic()
        feeder = threading.Thread(target=feed, args=(deployment, stopping))
        feeder.start()
        try:
            done = disturb(broker, processes, options.faults, random.Random(options.seed))
        finally:
            stopping.set()
            feeder.join()
        minutes = (time.monotonic() - began) / 60
        records = broker.read(deployment.input_topic)
        events = [json.loads(record.value()) for record in records]
        windows = traffic.assert_same_as_undisturbed(deployment, events)
        checked = check_every_total(deployment, records)
        takeovers = sum(process.log.count("took over") for process in processes)
    print(f"{done.total()} faults in {minutes:.1f} minutes: {dict(done)}; {takeovers} takeovers")
    print(f"{len(events):,} events in {len(windows)} windows: totals and linear sketches identical")
    print(f"{checked:,} totals were published along the way, each exact for its offsets")


if __name__ == "__main__":
    main()
