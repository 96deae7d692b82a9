"""Faults at precise moments. Each function here wraps production code in a process being started.

The test arms the trap, and learns that it has sprung, through the files of a `Switch`.
"""

import gc
import os
import signal
import time
from functools import partial

from consumer.kafka import native_reader
from consumer.kafka.state_topic import StateTopic
from consumer.merger.merger import Merger
from consumer.merger.monitor import OutputMonitor
from consumer.merger.output import TopicOutput
from consumer.state.directory import StateDirectory
from consumer.state.keys import parse_key
from consumer.state.log import UnavailableError
from consumer.windows import Summary
from consumer.worker.loop import WorkerLoop
from consumer.worker.membership import Membership
from consumer.worker.processor import RecordProcessor
from consumer.worker.store import CheckpointStore
from tests.support.tokens import unsecured_jwt

SLOW_DISK_SECONDS = 0.1


class Switch:
    def __init__(self, path):
        self._armed, self._report = path.with_suffix(".armed"), path.with_suffix(".sprung")

    def arm(self):
        self._armed.touch()

    def reset(self):
        self._armed.unlink(missing_ok=True)
        self._report.unlink(missing_ok=True)

    @property
    def is_set(self):
        return self._armed.exists() and not self.report

    @property
    def report(self):
        return self._report.read_text() if self._report.exists() else ""

    def spring(self, signal_number=None, report="sprung"):
        self._report.write_text(report)
        if signal_number:
            # To this very thread, which would otherwise run on for a moment.
            signal.raise_signal(signal_number)


def _around(owner, name):
    """Replace a function with the decorated one, which is given the original first."""

    def replace(wrapper):
        original = getattr(owner, name)
        setattr(owner, name, lambda *args, **options: wrapper(original, *args, **options))

    return replace


def _die_before(owner, name, switch):
    @_around(owner, name)
    def _(original, *args, **options):
        if switch.is_set:
            switch.spring(signal.SIGKILL)
        return original(*args, **options)


def _die_between_chunks(role, switch):
    @_around(StateTopic, "write")
    def _(write, topic, partition, records):
        key, value = records[0]
        version, _ = parse_key(key)
        if switch.is_set and value and version.slot.role == role and version.chunks > 1:
            write(topic, partition, records[: version.chunks // 2])
            switch.spring(signal.SIGKILL)
        return write(topic, partition, records)


def die_in_the_file(switch):
    @_around(os, "fsync")
    def _(fsync, file):
        if switch.is_set:
            os.ftruncate(file, os.fstat(file).st_size // 2)
            switch.spring(signal.SIGKILL)
        fsync(file)


die_before_shipping = partial(_die_before, CheckpointStore, "ship")
die_in_a_window = partial(_die_between_chunks, "window")
die_in_a_head = partial(_die_between_chunks, "head")
die_before_committing = partial(_die_before, Membership, "commit")
die_handing_over = partial(_die_before, WorkerLoop, "_hand_over")
die_before_publishing = partial(_die_before, TopicOutput, "publish")
die_in_a_ledger = partial(_die_between_chunks, "ledger")


def freeze_then_ship_and_die(switch):
    """So that the stale checkpoint is the last that is ever written for its partition."""

    @_around(CheckpointStore, "ship")
    def _(ship, *args):
        if not switch.is_set:
            return ship(*args)
        switch.spring(signal.SIGSTOP)
        try:
            return ship(*args)
        finally:
            signal.raise_signal(signal.SIGKILL)


def freeze_then_never_hear_the_group(switch):
    @_around(Membership, "poll")
    def _(poll, membership):
        if switch.is_set:
            switch.spring(signal.SIGSTOP)
        if not switch.report:
            poll(membership)


def freeze_while_publishing(switch):
    """With an open window's estimates in hand. On waking, their sending has timed out."""

    @_around(TopicOutput, "publish")
    def _(publish, output, reports):
        if switch.is_set and any(report.message["status"] == "open" for report in reports):
            switch.spring(signal.SIGSTOP)
            raise UnavailableError("cannot write to the output topic: timed out")
        publish(output, reports)


def _monitor_clock():
    """Give the output monitor a clock of its own. Returns a function that skips five minutes."""
    skipped = []

    @_around(OutputMonitor, "__init__")
    def _(init, *args):
        init(*args, clock=lambda: time.monotonic() + sum(skipped))

    return lambda: skipped.append(300)


def _skip_minutes_before(name, switch):
    skip = _monitor_clock()

    @_around(OutputMonitor, name)
    def _(original, *args, **options):
        if not switch.is_set:
            return original(*args, **options)
        skip()
        original(*args, **options)
        return switch.spring()


skip_minutes_between_rounds = partial(_skip_minutes_before, "round_finished")
skip_minutes_while_failing = partial(_skip_minutes_before, "round_failed")


def hang_for_minutes_in_a_round(switch):
    """Until the switch is reset."""
    skip = _monitor_clock()

    @_around(Merger, "step")
    def _(step, merger, **options):
        if switch.is_set:
            skip()
            switch.spring()
        while switch.report:
            time.sleep(0.1)
        return step(merger, **options)


def read_slowly(_):
    @_around(RecordProcessor, "apply")
    def _(apply, processor, state, messages):
        time.sleep(len(messages.records) / 200)
        apply(processor, state, messages)


def slow_disk(_):
    def slowly(original, *args):
        time.sleep(SLOW_DISK_SECONDS)
        return original(*args)

    _around(StateDirectory, "read")(slowly)
    _around(StateDirectory, "write")(slowly)


def count_windows_in_memory(switch):
    @_around(Merger, "step")
    def _(step, merger, **options):
        if switch.is_set:
            gc.collect()
            switch.spring(report=str(sum(type(each) is Summary for each in gc.get_objects())))
        return step(merger, **options)


def refuse_the_readers_login(switch):
    """Until the switch is armed, the input reader alone has a token that the broker refuses."""

    @_around(native_reader, "_token_callback")
    def _(make_callback, get_token):
        def token():
            good = get_token()._replace(expiry=time.time() + 2)
            return good if switch.is_set else good._replace(value=unsecured_jwt(expiry=1))

        return make_callback(token)
