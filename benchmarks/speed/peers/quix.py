"""Quix Streams feeding Apache DataSketches: top keys and distinct counts of rows, cols and pairs.

The sketches stay in memory, not in a state store, which spares it a checkpoint's cost.
"""

import sys
import tempfile
import uuid
from typing import Any

from datasketches import frequent_strings_sketch, hll_sketch
from quixstreams import Application
from report import Stopwatch

servers, topic, source, target, count = *sys.argv[1:5], int(sys.argv[5])
top_rows, top_cols, top_pairs = (frequent_strings_sketch(12) for _ in range(3))
rows, cols, pairs = (hll_sketch(14) for _ in range(3))
seen, watch = 0, Stopwatch()


def update(flow: dict[str, Any]) -> None:
    global seen, watch
    row, col, size = flow[source], flow[target], flow["bytes"]
    pair = f"{row} {col}"
    top_rows.update(row, size)
    top_cols.update(col, size)
    top_pairs.update(pair, size)
    rows.update(row)
    cols.update(col)
    pairs.update(pair)
    seen += 1
    if seen == 1:
        watch = Stopwatch()
    elif seen == count:
        watch.stop()
        application.stop()


with tempfile.TemporaryDirectory() as state_dir:
    application = Application(
        broker_address=servers,
        consumer_group=f"quix-{uuid.uuid4()}",
        auto_offset_reset="earliest",
        consumer_extra_config={"fetch.queue.backoff.ms": 5},
        state_dir=state_dir,
        loglevel="ERROR",
    )
    application.dataframe(application.topic(topic, value_deserializer="json")).update(update)
    application.run()
watch.report(count)
