"""Event-time windows, and the sketches that each one holds."""

from consumer.windows.split import ALL_TIME, split
from consumer.windows.summary import Summary

__all__ = ["ALL_TIME", "Summary", "split"]
