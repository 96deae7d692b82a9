"""Workers and mergers on the production state logic, in a seeded order, with faults between.

Nothing fences anyone: any worker may hold any partition at any time, so zombies are the rule. At
each call to the log a process may crash, time out, or freeze while the others go on.

The seed also chooses whether late events count, and which logs lose records in elections.
"""

import random
from functools import cache
from itertools import product

from consumer.common.metrics import MergerMetrics, WorkerMetrics, new_registry
from consumer.estimates.config import Config
from consumer.estimates.sketch_plan import SketchPlan
from consumer.merger.follower import StateFollower
from consumer.merger.merger import InputEnds, Merger
from consumer.state.catalog import GoneError
from consumer.state.fingerprint import Fingerprint
from consumer.state.keys import parse_key
from consumer.state.log import UnavailableError
from consumer.state.writer import StateWriter
from consumer.worker.provenance import find_truncation
from consumer.worker.store import CheckpointStore, RestoreContext
from tests.simulation import world
from tests.simulation.world import SECOND, SIZE, Crash
from tests.support.traffic import linear_sketches

RETAIN = 2
AXIS = {"type": "index", "size": 40}
WORKER_METRICS, MERGER_METRICS = WorkerMetrics(new_registry()), MergerMetrics(new_registry())


@cache
def setup(idle, late):
    config = Config.model_validate(
        {
            "kafka": {"input_topics": ["input"]},
            "window": {"size": 10, "grace": 5, "max_ahead": 60, "retain": RETAIN}
            | {"idle": idle, "late": late},
            "interval": "1s",
            "matrices": {"m": {"row": {"field": "i", **AXIS}, "col": {"field": "j", **AXIS}}},
            "estimates": {
                "window": {"kind": "totals", "matrix": "m"},
                "ever": {"kind": "totals", "matrix": "m", "over": "all"},
                "size": {"kind": "norm", "matrix": "m", "epsilon": 0.5},
            },
        }
    )
    sketch_plan = SketchPlan(config)
    # Only the totals are checked as they are published, and the norm's interval is slow to make.
    published = {name: config.estimates[name] for name in ("window", "ever")}
    quick = config.model_copy(update={"estimates": published})
    return quick, sketch_plan, Fingerprint.of(config, sketch_plan)


class SimulatedWorker:
    def __init__(self, run):
        self.run, self.disk = run, world.MemoryDisk()
        writer = StateWriter(run.log, chunk_bytes=run.random.choice([700, 1500, 100_000]))
        parts = run.sketch_plan, run.config.window, run.fingerprint
        self.store = CheckpointStore(*parts, self.disk, run.log, writer, WORKER_METRICS)
        self.crash()

    def crash(self):
        self.held, self.frozen, self.histories = {}, {}, {}

    def step(self):
        log, roll = self.run.random.choice(self.run.inputs), self.run.random.random()
        if log.id not in self.held:
            self.take(log)
        elif roll < 0.08 or self.held[log.id].state.position.offset < log.first:
            self.let_go(log)
        elif roll < 0.5 and self.histories[log.id] is not log.rows:
            self.let_go(log)  # until then, it reads on in what it had fetched from the old leader
        else:
            self.read(log, self.run.random.randint(1, 40))
            if log.id not in self.frozen or self.save(log):
                self.frozen[log.id] = self.held[log.id].state.checkpoint()

    def let_go(self, log):
        del self.held[log.id]
        self.frozen.pop(log.id, None)

    def take(self, log):
        first = log.first
        context = RestoreContext("id", first, self.run.hints.get(log.id))
        restored = self.store.restore({log.id: context})[log.id]
        position = restored.state.position
        assert position.offset >= first, "restored to input that has expired"
        if truncation := find_truncation(position, first, len(log), log.first_record):
            assert self.run.cuts == "input" and truncation[1]
            restored.state.rewind(truncation[0])
        self.held[log.id], self.histories[log.id] = restored, log.rows

    def read(self, log, count):
        state, rows = self.held[log.id].state, self.histories[log.id]
        start, end = state.position.offset, min(len(rows), state.position.offset + count)
        if start < end:
            rejected = state.apply(*world.batch(rows, start, end))
            expected = [r.start is None or (r.late and not self.run.count_late) for r in rows]
            assert self.run.cuts == "input" or len(rejected) == sum(expected[start:end])

    def save(self, log):
        """As `CheckpointSaver` does. Returns whether the partition is still held."""
        held, checkpoint = self.held[log.id], self.frozen.pop(log.id)
        self.store.write_to_disk(checkpoint, held.generation)
        generations = self.store.generations([log.id])
        if not self.store.has_survived(held.head, held.generation, generations[log.id]):
            self.let_go(log)
            return False
        held.generation = generations[log.id]
        head = self.store.ship(checkpoint, held.generation)
        if self.store.generations([log.id]) != generations:
            return True
        self.run.shipped[log.id] = max(self.run.shipped.get(log.id, 0), checkpoint.position.offset)
        self.store.delete_replaced([(held.head, head)])
        held.state.confirm(checkpoint)
        held.head = head
        self.run.hints[log.id] = head.place
        return True

    def finish(self):
        self.crash()
        for log in self.run.inputs:
            self.take(log)
            self.read(log, len(log))
            self.frozen[log.id] = self.held[log.id].state.checkpoint()
            self.save(log)


class SimulatedMerger:
    def __init__(self, run):
        self.run, self.merger = run, None

    def crash(self):
        self.merger = None

    def step(self):
        run = self.run
        if self.merger is None:
            writer, cache_bytes = StateWriter(run.log, 4000), run.random.choice([0, 10**7])
            follower = StateFollower(
                run.log, writer, run, run.fingerprint, MERGER_METRICS, cache_bytes
            )
            parts = run.config, run.sketch_plan, run.fingerprint, follower
            self.merger = Merger(*parts, run.input_ends, run, MERGER_METRICS, lambda: run.now)
        for _ in range(40):
            if not self.merger.step():
                return
        raise AssertionError("the merger spins")


class Run:
    def __init__(self, seed):
        self.random = random.Random(seed)
        #: Whether quiet partitions are skipped, so that final windows may need correcting.
        self.impatient = seed % 2 == 1
        self.count_late = seed % 4 >= 2
        #: Which logs lose records in an election.
        self.cuts = [None, "input", "state"][seed // 4 % 3]
        settings = "2s" if self.impatient else "1000d", "count" if self.count_late else "reject"
        self.config, self.sketch_plan, self.fingerprint = setup(*settings)
        self.log = world.MemoryLog(self.random, self.turn)
        self.inputs = [world.InputLog(n, self.random) for n in range(self.random.randint(1, 3))]
        self.workers = [SimulatedWorker(self) for _ in range(2)]
        self.mergers = [SimulatedMerger(self) for _ in range(self.random.randint(1, 2))]
        self.hints, self.shipped, self.bookmark, self.reports = {}, {}, None, []
        self.now, self.running, self.calm = world.EPOCH + 10**6 * SECOND, [], False

    def play(self, steps=60):
        for _ in range(steps):
            self.step()
        self.settle()
        self.check_the_end()

    def step(self):
        self.now += self.random.choice([1, 1, 1, 30]) * SECOND
        chance, log = self.random.random, self.random.choice(self.inputs)
        if chance() < 0.3:
            log.produce(self.random.randint(1, 25))
        if chance() < 0.05 and not self.cuts:
            log.first = self.shipped.get(log.id, 0)
        if chance() < 0.04:
            keep = max(0, len(log) - self.random.randint(1, 40))
            log.elect(keep if self.cuts == "input" else None)
        if chance() < 0.04:
            partition = self.random.randrange(world.STATE_PARTITIONS)
            keep = max(0, self.log.next[partition] - self.random.choice([1, 5, 30, 10**6]))
            self.log.elect(partition, keep if self.cuts == "state" else None)
        if chance() < 0.3:
            self.log.land()
        if chance() < 0.2:
            self.log.compact(drop_tombstones=chance() < 0.5)
        if chance() < 0.03:
            self.hints, self.bookmark = {}, None
        if chance() < 0.1:
            self.harm(self.random.choice(self.workers))
        actors = [a for a in self.workers * 2 + self.mergers if a not in self.running]
        if actors:
            self.act(self.random.choice(actors))

    def harm(self, worker):
        disk, roll = worker.disk, self.random.random()
        disk.full = roll < 0.2
        if roll > 0.7:
            disk.files.clear()
        elif roll > 0.4 and disk.files:
            partition = self.random.choice(sorted(disk.files))
            disk.files[partition] = disk.files[partition][:-1]

    def act(self, actor):
        self.running.append(actor)
        try:
            actor.step()
        except (UnavailableError, GoneError):
            pass
        except Crash:
            actor.crash()
        finally:
            self.running.remove(actor)

    def turn(self):
        roll = 1 if self.calm else self.random.random()
        if roll < 0.01:
            raise Crash
        if roll < 0.02:
            raise UnavailableError
        if roll < 0.03 and len(self.running) < 3:
            for _ in range(self.random.choice([1, 3, 12])):
                self.step()

    def settle(self):
        """End the faults, close every window with a last event, and let all catch up."""
        self.calm = True
        self.last = max(log.clock for log in self.inputs) // SIZE * SIZE + 20 * SIZE
        for log in self.inputs:
            log.append(self.last, self.last, 1)
        self.workers[0].finish()
        while self.log.in_flight:
            self.log.land()
        for _ in range(8):
            self.now += 100 * SECOND
            for merger in self.mergers:
                merger.step()

    # What a merger is given: its inputs' ends, its output topic and its bookmark.

    def input_ends(self):
        return InputEnds({log.id: len(log) for log in self.inputs}, {"input": "id"})

    def publish(self, reports):
        self.turn()
        for report in reports:
            self.check(report)
        self.reports += reports

    def get(self):
        return self.bookmark

    def set(self, place, _cursor):
        self.bookmark = place

    def check(self, report):
        """Every message is right for the input that it says it covers, or says that it is not."""
        message, start = report.message, report.start
        said = message["result"]["sum"], message["updates"], message["dropped"]
        wanted = start.__ge__ if report.estimate == "ever" else start.__eq__
        ends = [message["offsets"].get(str(log.id), 0) for log in self.inputs]
        if self.cuts:
            prefixes = (
                [rows[:end] for rows in log.histories if len(rows) >= end]
                for log, end in zip(self.inputs, ends, strict=True)
            )
            truths = (world.tally(logs, wanted, count_late=True) for logs in product(*prefixes))
            assert not message["complete"] or said in truths, message
            return
        logs = [log.rows[:end] for log, end in zip(self.inputs, ends, strict=True)]
        assert said[:2] == world.tally(logs, wanted, count_late=self.count_late)[:2] or (
            self.was_published(report) and not message["complete"]
        ), message
        assert message["complete"] == (not message["dropped"]), message
        if message["complete"]:
            assert said == world.tally(logs, wanted, count_late=True), message
        if message["status"] == "final" and not self.impatient:
            on_time = [
                world.tally(part, start.__eq__, count_late=False)[:2]
                for part in (logs, [log.rows for log in self.inputs])
            ]
            assert on_time[0] == on_time[1], "it became final too early"

    def was_published(self, report):
        """An amendment of a retired window repeats an earlier result."""
        said = report.key, report.message["result"]
        return any((each.key, each.message["result"]) == said for each in self.reports)

    def check_the_end(self):
        def rank(report):
            return report.updates, report.message["status"] == "final", report.message["dropped"]

        newest = {(r.estimate, r.start): r.message for r in sorted(self.reports, key=rank)}
        logs = [log.rows for log in self.inputs]
        last = max(start for estimate, start in newest if estimate == "ever")
        #: Whether the all-time result ended up complete.
        self.ended_whole = newest["ever", last]["complete"]
        if self.cuts == "input" or (self.cuts and not self.ended_whole):
            return  # every message was checked as it was published
        for start in () if self.cuts else {row.start for rows in logs for row in rows} - {None}:
            message = newest["window", start]
            _, events, _ = world.tally(logs, start.__eq__, count_late=True)
            assert message["updates"] + message["dropped"] == events, message
            assert message["status"] == "final" or start >= self.last, message
        said = newest["ever", last]
        assert (said["result"]["sum"], said["updates"], said["dropped"]) == world.tally(
            logs, last.__ge__, count_late=self.count_late
        )
        if self.cuts:
            return
        slots = {parse_key(key)[0].slot for key in self.log.live_keys()}
        oldest = sorted(s for e, s in newest if e == "window" and s < self.last)[-RETAIN]
        assert all(s.start >= oldest for s in slots if s.role == "window"), "the state topic grows"
        versions = {parse_key(key)[0] for key in self.log.live_keys()}
        assert len(versions) == len(slots), "overtaken versions are kept"
        everything = self.sketch_plan.new_summary()
        for updates in world.true_updates(self.inputs, count_late=self.count_late).values():
            everything.update({"m": updates})
        fresh = SimulatedMerger(self)
        self.bookmark = None
        fresh.step()
        for merger in [*self.mergers, fresh]:
            sums = merger.merger.sums
            total = self.sketch_plan.new_summary()
            for part in filter(None, [sums.archive(), *map(sums.summary, sums.starts())]):
                total.merge(part)
            assert linear_sketches(total) == linear_sketches(everything)
