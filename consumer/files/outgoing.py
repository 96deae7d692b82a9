"""Files as the records of an input topic, in time order."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import compress, repeat
from typing import NamedTuple

import numpy as np

from consumer.common.errors import UsageError
from consumer.common.events import NO_TIME, Events, Records
from consumer.estimates.config import Config
from consumer.files.reader import Decoded, EventFiles, has_own_time
from consumer.files.rewrite import Rewriter
from consumer.files.scratch import scratch_database
from consumer.files.wanted import Wanted
from sketches.core import Array


class Outgoing(NamedTuple):
    topics: list[str]
    #: The number of the files' records, before any are packed together.
    total: int
    rejected: int
    #: The latest time of any event, or NO_TIME.
    latest: int
    #: Each record's topic and value, and how many of `total` it stands for.
    records: Iterator[tuple[str, bytes, int]]


@contextmanager
def outgoing(
    config: Config, names: Sequence[str], before_reading: Callable[[], None] = lambda: None
) -> Iterator[Outgoing]:
    """Reads everything first, so that a damaged file sends nothing. SQLite sorts on disk."""
    needs_time = has_own_time(config) and config.window.size != "all"
    files = EventFiles(config, names, needs_time=needs_time)
    topics = {topic: topic or _default_topic(config) for topic in files.wanted}
    rewriters = {topic: Rewriter(wanted) for topic, wanted in files.wanted.items()}
    total, latest = 0, NO_TIME
    before_reading()
    with scratch_database("create table records (topic text, time integer, value blob)") as disk:
        for decoded in files.decoded():
            topic = decoded.source.topic
            times, values = _to_send(decoded, files.wanted[topic], rewriters[topic])
            rows = zip(repeat(topics[topic]), times.tolist(), values, strict=False)
            disk.executemany("insert into records values (?, ?, ?)", rows)
            total, latest = total + len(values), max(latest, int(times.max(initial=NO_TIME)))

        def in_order() -> Iterator[tuple[str, bytes, int]]:
            query = "select value from records where topic = ? order by time, rowid"
            for name, topic in {name: topic for topic, name in topics.items()}.items():
                values = (value for (value,) in disk.execute(query, [name]))
                yield from ((name, *record) for record in rewriters[topic].packed(values))

        yield Outgoing(sorted(set(topics.values())), total, files.rejected, latest, in_order())


def _default_topic(config: Config) -> str:
    return next(topic for topic in config.kafka.input_topics if config.matrices_of(topic))


def _to_send(decoded: Decoded, wanted: Wanted, rewriter: Rewriter) -> tuple[Array, list[bytes]]:
    """The records that hold an accepted event, and the time of each one's first."""
    source, layout, batch, events = decoded
    values = batch.records()
    if not rewriter.can_stay(layout):
        values = rewriter.rewritten(compress(values, _accepted(events, len(values))), layout)
        records = Records.of(values, np.full(len(values), NO_TIME), np.arange(len(values)))
        original, events = events, wanted.decoder(rewriter.layout).decode(records)
        if not _same(original, events, wanted):
            raise UsageError(
                f"{source.name}, from {layout.place(batch.lines[0])}: these records would mean "
                f"something else as {wanted.input.format}. Set input.format, and input.decimal "
                "for CSV, as the file has them"
            )
    numbers, firsts = np.unique(events.records, return_index=True)
    return events.times[firsts], [values[number] for number in numbers.tolist()]


def _accepted(events: Events, records: int) -> list[bool]:
    return list(np.bincount(events.records, minlength=records).astype(bool).tolist())


def _same(original: Events, again: Events, wanted: Wanted) -> bool:
    pairs = [(original.times, again.times)] if wanted.needs_time else []
    for name, matrix in wanted.matrices.items():
        one, other = original.matrices[name].updates, again.matrices[name].updates
        pairs += [
            (one.values, other.values),
            (one.cols.ids(wanted.seed), other.cols.ids(wanted.seed)),
        ]
        pairs += [(one.rows.ids(wanted.seed), other.rows.ids(wanted.seed))] if matrix.row else []
    return all(np.array_equal(*pair) for pair in pairs)
