"""Event-time windows, and the sketches that each one holds."""

from consumer.windows.blueprint import Blueprint
from consumer.windows.split import ALL_TIME, split
from consumer.windows.summary import Summary

__all__ = ["ALL_TIME", "Blueprint", "Summary", "split"]
