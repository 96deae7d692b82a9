"""CPU time per decoded event, clean and with 1% bad records: python -m benchmarks.decode.speed"""

import statistics
import time
from collections.abc import Callable
from functools import partial

import msgspec
import pyarrow as pa

from benchmarks.decode.samples import Sample, arrow_ipc, flows, records_of, samples

EVENTS = 10_000
ROUNDS = 41


def damaged(sample: Sample) -> list[bytes]:
    """Every hundredth event is bad: cut short, or without a usable value."""
    values = list(sample.values)
    if sample.input.get("format") == "arrow":
        for i, value in enumerate(values):
            table = pa.ipc.open_stream(value).read_all()
            sizes = table["bytes"].to_numpy().astype(float)
            sizes[::100] = float("nan")
            values[i] = arrow_ipc(table.drop_columns("bytes").append_column("bytes", [sizes]))
        return values
    for i in range(0, len(values), 100):
        spoiled = values[i].replace(b'"bytes"', b'"bites"')
        values[i] = (
            spoiled if i % 200 and spoiled != values[i] else values[i][: len(values[i]) // 2]
        )
    return values


def nanoseconds(*jobs: Callable[[], object]) -> list[float]:
    """The median for each job, taking turns so that a busy machine slows all alike."""
    spent: list[list[float]] = [[] for _ in jobs]
    for _ in range(ROUNDS):
        for job, times in zip(jobs, spent, strict=True):
            start = time.thread_time_ns()
            job()
            times.append((time.thread_time_ns() - start) / EVENTS)
    return [statistics.median(times) for times in spent]


def main() -> None:
    print("| records | bytes an event | ns an event | rate with 1% bad | against msgspec |")
    print("| --- | ---: | ---: | ---: | ---: |")
    for name, sample in samples(flows(EVENTS)).items():
        decoder = sample.decoder()
        clean, bad = records_of(sample.values), records_of(damaged(sample))
        assert len(decoder.decode(clean).records) == EVENTS
        assert len(decoder.decode(bad).rejections) == EVENTS // 100
        jobs: list[Callable[[], object]] = [partial(decoder.decode, r) for r in (clean, bad)]
        if sample.values[0].startswith(b'{"'):
            # The peer only picks the same fields out; it reads no address and no time.
            shape = msgspec.defstruct("Event", [(field, object) for field in decoder.fields])
            jobs.append(
                partial(msgspec.json.Decoder(shape).decode_lines, b"\n".join(sample.values))
            )
        own, spoiled, *peer = nanoseconds(*jobs)
        against = f"{peer[0] / own:.1f}×" if peer else ""
        size = len(clean.data) // EVENTS
        print(f"| {name} | {size} | {own:.0f} | {own / spoiled:.0%} | {against} |")


if __name__ == "__main__":
    main()
