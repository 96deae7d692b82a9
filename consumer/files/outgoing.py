"""Prepares files for `matsketch produce`: their events as a topic's records, in time order."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import compress, repeat
from typing import NamedTuple

import numpy as np

from consumer.common.errors import UsageError
from consumer.common.events import NO_TIME, Events, Records
from consumer.estimates.config import Config
from consumer.files.input_spec import InputSpec
from consumer.files.reader import DecodedBatch, EventFiles, has_own_time
from consumer.files.rewrite import Rewriter
from consumer.files.scratch import scratch_database
from sketches.core import Array


class OutgoingRecords(NamedTuple):
    """The records to send, and what is known about them before sending starts."""

    topics: list[str]
    #: The number of the files' records, before any are packed together.
    total: int
    rejected: int
    #: The latest time of any event, or NO_TIME.
    latest: int
    #: Each record's topic, its value, and how many of the files' records it holds.
    records: Iterator[tuple[str, bytes, int]]


@contextmanager
def outgoing(
    config: Config, names: Sequence[str], before_reading: Callable[[], None] = lambda: None
) -> Iterator[OutgoingRecords]:
    """Read all the files, and sort their records by time in a temporary database on disk.

    Everything is read first, so nothing is sent from a damaged file. `before_reading` is called
    after the arguments were checked. Raises what `EventFiles` raises, and UsageError if the records
    cannot be written in the topic's format.
    """
    needs_time = has_own_time(config) and config.window.size != "all"
    files = EventFiles(config, names, needs_time=needs_time)
    topics = {topic: topic or _default_topic(config) for topic in files.specs}
    rewriters = {topic: Rewriter(spec) for topic, spec in files.specs.items()}
    total = 0
    latest = NO_TIME
    before_reading()
    with scratch_database("create table records (topic text, time integer, value blob)") as disk:
        for decoded in files.decoded():
            topic = decoded.source.topic
            times, values = _to_send(decoded, files.specs[topic], rewriters[topic])
            rows = zip(repeat(topics[topic]), times.tolist(), values, strict=False)
            disk.executemany("insert into records values (?, ?, ?)", rows)
            total += len(values)
            latest = max(latest, int(times.max(initial=NO_TIME)))

        def in_order() -> Iterator[tuple[str, bytes, int]]:
            query = "select value from records where topic = ? order by time, rowid"
            for name, topic in {name: topic for topic, name in topics.items()}.items():
                values = (value for (value,) in disk.execute(query, [name]))
                yield from ((name, *record) for record in rewriters[topic].packed(values))

        yield OutgoingRecords(
            sorted(set(topics.values())), total, files.rejected, latest, in_order()
        )


def _default_topic(config: Config) -> str:
    return next(topic for topic in config.kafka.input_topics if config.matrices_of(topic))


def _to_send(
    decoded: DecodedBatch, spec: InputSpec, rewriter: Rewriter
) -> tuple[Array, list[bytes]]:
    """The times and values of the records that hold an accepted event.

    A record's time is that of its first event. Rewritten records are decoded again, to check that
    they still mean the same.
    """
    source, layout, batch, events = decoded
    values = batch.records()
    if not rewriter.can_stay(layout):
        values = rewriter.rewritten(compress(values, _accepted(events, len(values))), layout)
        records = Records.of(values, np.full(len(values), NO_TIME), np.arange(len(values)))
        original = events
        events = spec.decoder(rewriter.layout).decode(records)
        if not _same(original, events, spec):
            raise UsageError(
                f"{source.name}, from {layout.place(batch.lines[0])}: these records would mean "
                f"something else as {spec.input.format}. Set input.format, and input.decimal "
                "for CSV, as the file has them"
            )
    numbers, firsts = np.unique(events.records, return_index=True)
    return events.times[firsts], [values[number] for number in numbers.tolist()]


def _accepted(events: Events, records: int) -> list[bool]:
    return list(np.bincount(events.records, minlength=records).astype(bool).tolist())


def _same(original: Events, again: Events, spec: InputSpec) -> bool:
    """Whether two batches give the same times and updates."""
    pairs = [(original.times, again.times)] if spec.needs_time else []
    for name, matrix in spec.matrices.items():
        one, other = original.matrices[name].updates, again.matrices[name].updates
        pairs += [
            (one.values, other.values),
            (one.cols.ids(spec.seed), other.cols.ids(spec.seed)),
        ]
        pairs += [(one.rows.ids(spec.seed), other.rows.ids(spec.seed))] if matrix.row else []
    return all(np.array_equal(*pair) for pair in pairs)
