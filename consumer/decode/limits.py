"""Limits on one record, which bound its time and memory. docs/inputs.md lists them."""

from consumer.config.groups import MAX_LABEL_BYTES as MAX_LABEL_BYTES

MAX_RECORD_BYTES = 16 << 20
MAX_ARROW_BYTES = 64 << 20
MAX_UNPACKED_BYTES = 128 << 20
MAX_ARROW_BATCHES = 4096
MAX_DEPTH = 64
MAX_EVENTS = 1 << 20
#: Events in one record, times the fields that the config reads.
MAX_CELLS = 1 << 24


def most_events(fields: int) -> int:
    """The most events that one record may hold when this many fields are read."""
    return min(MAX_EVENTS, MAX_CELLS // max(fields, 1))
