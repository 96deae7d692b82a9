"""Reads the same input as a file and as a topic's records, and adds up what each gives."""

import json
from collections import Counter

from consumer.cli.init import presets
from consumer.decode import Decoder
from consumer.estimates.loading import load_config
from consumer.files import EventFiles
from tests.decode.helpers import records
from tests.files.support import updates_in, write

A, B, C, D = "192.0.2.10", "198.51.100.20", "2001:db8::a", "2001:db8::b"
NOW = 1767607205
ISO = "2026-01-05T10:00:05"


def preset(name):
    return load_config(presets()[name], {})


def lines(*events):
    return [event if isinstance(event, str) else json.dumps(event) for event in events]


def added(updates):
    entries = Counter()
    for _, row, col, value in updates:
        entries[row, col] += value
    return {entry: value for entry, value in entries.items() if value}


def from_topic(setup, values, rejected=0):
    """(time, row, col, value) of each update. The records' own time is far from the events'."""
    decoder = Decoder(setup.input, setup.matrices, seed=1, needs_time=setup.window.size != "all")
    batches = [events for _, events in decoder.pieces(records(values, 2 * NOW * 10**9))]
    assert sum(len(events.rejections) for events in batches) == rejected
    return updates_in(batches, next(iter(setup.matrices)))


def from_file(folder, setup, content, rejected=0):
    files = EventFiles(setup, [write(folder, content)], needs_time=setup.window.size != "all")
    updates = updates_in(files, next(iter(setup.matrices)))
    assert files.rejected == rejected
    return updates


def both_ways(folder, setup, events, rejected=0, header=None):
    """The updates, which must be the same from a file, from many records, and from one."""
    values = lines(*events)
    text = "".join(f"{line}\n" for line in [*filter(None, [header]), *values])
    updates = from_file(folder, setup, text, rejected)
    assert from_topic(setup, values, rejected) == updates
    assert from_topic(setup, [text], rejected) == updates
    return updates
