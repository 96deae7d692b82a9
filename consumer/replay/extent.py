"""Which offsets of which partitions a replay covers. This is settled before the first pass."""

from typing import NamedTuple

from confluent_kafka import Consumer, TopicPartition

from consumer.common.errors import MatsketchError, UsageError
from consumer.common.logs import log
from consumer.estimates.config import Config
from consumer.kafka.clients import TIMEOUT
from consumer.kafka.cluster import Cluster, partitions_of
from consumer.replay.bounds import Bounds, OffsetRange
from consumer.state.position import PartitionId

_LATEST = -1


class Extent(NamedTuple):
    """The offsets to read in each partition. They are fixed, so all passes read the same."""

    spans: dict[PartitionId, range]
    #: False if retention may have removed part of the time range.
    complete: bool


def resolve_extent(config: Config, bounds: Bounds, cluster: Cluster, reader: Consumer) -> Extent:
    """Turn the user's bounds into offsets. Blocks while it asks the cluster.

    Raises MatsketchError if a topic or the offsets do not exist, and UsageError if `--offsets`
    names a partition that is not input.
    """
    topics = cluster.topics(config.kafka.input_topics)
    if absent := set(config.kafka.input_topics) - topics.keys():
        raise MatsketchError(f"the topic {min(absent)} does not exist")
    asked = _asked(partitions_of(topics), bounds.offsets)
    firsts = cluster.firsts(asked)
    ends = _stable_ends(reader, list(asked))
    for partition, written in cluster.ends(asked).items():
        stable = ends[partition]
        # Ask again: if the stable end has moved, the difference was only new records.
        if written > stable and _stable_ends(reader, [partition]) == {partition: stable}:
            log.warning(
                "%s is read up to offset %d, where a transaction is still open",
                str(partition),
                stable,
            )
    spans = {p: _span(p, asked[p], firsts[p], ends[p]) for p in asked}
    if not bounds.times.bounded:
        return Extent(spans, True)

    start, end = bounds.times
    # If the range starts at the oldest remaining record, older ones in it may have been deleted.
    at_start = _offsets_at(cluster, firsts, start)
    cut = [p for p in spans if asked[p].start is None and 0 < firsts[p] == at_start[p]]
    if cut:
        names = ", ".join(map(str, cut))
        log.warning("retention may have removed the start of the range from %s", names)
    # An event may be ahead of its record's time by max_ahead, but behind it by any amount.
    starts = _offsets_at(cluster, firsts, start and start - config.window.max_ahead)
    if end is not None and bounds.max_delay is not None:
        ends = _offsets_at(cluster, ends, end + bounds.max_delay)
    for p, span in spans.items():
        stop = min(span.stop, ends[p])
        spans[p] = range(min(max(span.start, starts[p]), stop), stop)
    return Extent(spans, not cut)


def _asked(
    partitions: list[PartitionId], ranges: list[OffsetRange]
) -> dict[PartitionId, OffsetRange]:
    """The range for each partition that is asked for. If two name one partition, the last wins."""
    asked: dict[PartitionId, OffsetRange] = {}
    for wanted in ranges or [OffsetRange(None, None, None, None)]:
        covered = [partition for partition in partitions if wanted.covers(*partition)]
        if not covered:
            named = "/".join(str(part) for part in wanted[:2] if part is not None)
            known = ", ".join(map(str, partitions))
            raise UsageError(f"--offsets names {named}, but the matrix is read from {known}")
        asked |= dict.fromkeys(covered, wanted)
    return dict(sorted(asked.items()))


def _span(partition: PartitionId, asked: OffsetRange, first: int, end: int) -> range:
    stop = end if asked.end is None else asked.end
    start = min(first, stop) if asked.start is None else asked.start
    if max(start, stop) > end:
        raise MatsketchError(f"{partition} ends at offset {end}, before {max(start, stop)}")
    if start < min(first, stop) or (asked.start is None and 0 < stop < first):
        raise MatsketchError(
            f"retention has removed {partition} up to offset {first}, and with it the "
            "start of the range"
        )
    return range(start, stop)


def _stable_ends(reader: Consumer, partitions: list[PartitionId]) -> dict[PartitionId, int]:
    """For a read_committed client, a partition ends where its oldest open transaction began."""
    found = reader.offsets_for_times([TopicPartition(*p, _LATEST) for p in partitions], TIMEOUT)
    for at in found:
        if at.error or at.offset < 0:
            raise MatsketchError(f"Kafka does not say where {at.topic}/{at.partition} ends")
    return {PartitionId(at.topic, at.partition): at.offset for at in found}


def _offsets_at(
    cluster: Cluster, otherwise: dict[PartitionId, int], time: int | None
) -> dict[PartitionId, int]:
    """Each partition's first offset at or after `time`, or `otherwise` if it cannot be asked."""
    # The embedded broker cannot look offsets up by time, and answers with the end.
    if time is None or time < 10**6 or not cluster.takes_admin_calls:
        return otherwise
    return cluster.offsets_at(otherwise, time // 10**6)
