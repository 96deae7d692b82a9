"""Positions: numbers that identify a record, an event or an update by its place in the log.

Sampling draws its randomness from them, so reading the same log again gives the same sample.
"""

import hashlib

import numpy as np

from sketches.core import Array, kernel

_GOLDEN = -0x61C8864680B583EB


def kafka_positions(topic: str, partition: int, offsets: Array) -> Array:
    """The positions of Kafka records: their offsets plus a 63-bit hash of their partition.

    The hash makes it very unlikely that the positions of two partitions overlap.
    """
    digest = hashlib.blake2b(f"{topic}/{partition}".encode(), digest_size=8).digest()
    origin = int.from_bytes(digest, "little", signed=True) >> 1
    return np.asarray(offsets, np.int64) + origin


def event_positions(record_positions: Array, records: Array) -> Array:
    """A 63-bit hash for each event, of its record's position and its index within that record."""
    positions = np.empty(len(records), np.int64)
    _event_positions(record_positions, records, positions)
    return positions


def field_positions(events: Array, width: int) -> Array:
    """A position for each of an event's `width` updates."""
    return (events[:, None] + np.arange(width) * _GOLDEN).reshape(-1) & (2**63 - 1)


def share_positions(updates: Array, numbers: Array) -> Array:
    """A position for each share of a spread update. `numbers` count an update's shares from 0."""
    positions: Array = (updates + numbers * _GOLDEN) & (2**63 - 1)
    return positions


@kernel
def _event_positions(record_positions: Array, records: Array, positions: Array) -> None:
    ordinal = 0
    for row in range(len(records)):
        ordinal = ordinal + 1 if row and records[row] == records[row - 1] else 0
        word = np.uint64(record_positions[records[row]])
        for addend in (_GOLDEN, ordinal):  # two rounds of SplitMix64
            word += np.uint64(np.int64(addend))
            word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
            word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
            word ^= word >> np.uint64(31)
        positions[row] = word >> np.uint64(1)
