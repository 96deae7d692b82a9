"""Reads events from files and pipes.

Bytes are decompressed, their format is recognised, and they are cut into records. The records then
go through the same decoder as Kafka's.
"""

from consumer.files.reader import EventFiles

__all__ = ["EventFiles"]
