"""`python -m tests.support.like_windows ...` is matsketch where librdkafka's C names are hidden.

On Windows, a library's handle gives only the names that the library itself exports.
"""

import ctypes

from confluent_kafka import cimpl


class _OwnNamesOnly(ctypes.CDLL):
    def __getitem__(self, name):
        if self._name == cimpl.__file__ and name.startswith("rd_kafka_"):
            raise AttributeError(f"function {name!r} not found")
        return super().__getitem__(name)


if __name__ == "__main__":
    ctypes.CDLL = _OwnNamesOnly
    from consumer.cli import main

    main()
