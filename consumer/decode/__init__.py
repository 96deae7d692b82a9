"""Turns raw records into columns of matrix updates. Kafka and files both use this code.

A batch goes through three steps, each of which handles whole columns:

1. A format's reader (`formats/`) finds the configured fields, and gives untyped cells.
   If the config defines fields of its own or splits events, `reshape.py` then rearranges those.
2. Column readers (`column_readers.py`, `values/`) convert cells to keys, values and times.
3. Rows with a fault are rejected (`row_errors.py`), and the rest become updates.

In the compiled functions, `data` is an array of bytes, `at` is the current position in it, and
`end` is the first position that must not be read.
"""

from consumer.decode.decoder import Decoder
from consumer.decode.faults import REASONS
from consumer.decode.positions import kafka_positions

__all__ = ["REASONS", "Decoder", "kafka_positions"]
