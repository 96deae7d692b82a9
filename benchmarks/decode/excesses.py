"""Records past each limit, refused under a memory cap: python -m benchmarks.decode.excesses"""

import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from benchmarks.decode.samples import Sample, arrow_ipc, records_of
from consumer.decode import limits

CAP_BYTES = 1 << 30
_GOOD = {"json": b'{"a":"x"}', "goflow2": b'{"a":"x"}', "csv": b"a\nx"}


def _sample(layout: str, record: bytes) -> Sample:
    """The record, then a good one."""
    good = _GOOD.get(layout) or arrow_ipc(pa.table({"a": ["x"]}))
    return Sample({"format": layout}, [{"row": "a"}], [record, good])


def _arrow(column: Any, compression: str | None = None) -> Sample:
    return _sample("arrow", arrow_ipc(pa.table({"a": column}), compression))


def _zeros(size: int) -> Any:
    """One cell of `size` bytes, which takes no memory until it is written to."""
    buffers = [None, pa.py_buffer(np.array([0, size])), pa.py_buffer(np.zeros(size, np.uint8))]
    return pa.Array.from_buffers(pa.large_binary(), 1, buffers)


_OVERSIZED = limits.MAX_RECORD_BYTES + 1
EXCESSES: dict[str, Callable[[], Sample]] = {
    "oversized JSON": lambda: _sample("json", b'{"a":"x"}'.ljust(_OVERSIZED)),
    "oversized CSV": lambda: _sample("csv", b"a\nx".ljust(_OVERSIZED)),
    "oversized protobuf": lambda: _sample("goflow2", b"\x08\x04" * (_OVERSIZED // 2 + 1)),
    "oversized Arrow": lambda: _sample("arrow", bytes(limits.MAX_ARROW_BYTES + 1)),
    "deep lists": lambda: _sample("json", b"[" * 10**7),
    "deep objects": lambda: _sample("json", b'{"a":' * 10**6),
    "8 million JSON events": lambda: _sample("json", b"{}" * (8 * 10**6)),
    "8 million CSV rows": lambda: _sample("csv", b"a\n" + b"x\n" * (8 * 10**6)),
    "long label": lambda: _sample("json", b'{"a":"%s"}' % (b"x" * 10**7)),
    "zstd bomb": lambda: _arrow(_zeros(2 * limits.MAX_UNPACKED_BYTES), "zstd"),
    "lz4 bomb": lambda: _arrow(_zeros(2 * limits.MAX_UNPACKED_BYTES), "lz4"),
    "dictionary bomb": lambda: _arrow(
        pa.DictionaryArray.from_arrays(np.zeros(10**6, np.int8), ["x" * 10**5]), "zstd"
    ),
    "a billion null rows": lambda: _arrow(pa.Array.from_buffers(pa.null(), 10**9, [None])),
    "5,000 Arrow batches": lambda: _arrow(pa.chunked_array([["x"]] * 5000)),
}


def main() -> None:
    resource.setrlimit(resource.RLIMIT_DATA, (CAP_BYTES, CAP_BYTES))
    print("| record | bytes | refused in, ms |\n| --- | ---: | ---: |")
    for name, make in EXCESSES.items():
        sample = make()
        decoder, records = sample.decoder(), records_of(sample.values)
        decoder.warm_up()
        start = time.perf_counter()
        reasons = [rejection.reason for rejection in decoder.decode(records).rejections]
        print(f"| {name} | {len(sample.values[0]):,} | {1e3 * (time.perf_counter() - start):.1f} |")
        if reasons != ["limit"]:
            sys.exit(f"{name} was not refused: {reasons}")


if __name__ == "__main__":
    main()
