"""Files and pipes as input. Bytes are unpacked, recognised, cut into records and decoded."""

from consumer.files.reader import EventFiles

__all__ = ["EventFiles"]
