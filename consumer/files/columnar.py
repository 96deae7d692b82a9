"""Reads Arrow IPC and Parquet files, as small Arrow records with only the configured columns."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import IO, Any

import numpy as np

from consumer.common.errors import UsageError
from consumer.decode.headers import find_columns
from consumer.files.batch import FileBatch
from consumer.files.compression import ALLOWANCE, MAX_RATIO
from consumer.files.header import missing_fields
from consumer.files.input_spec import InputSpec
from consumer.files.source import UnreadableError

_MAGIC = {
    "Parquet": rb"PAR1[\x00-\x1f]",
    "Arrow file": rb"ARROW1\x00\x00",
    "Arrow stream": rb"\xff\xff\xff\xff...\x00",
}
_BATCH_ROWS = 1 << 16
_BATCH_CELLS = 1 << 20
_BATCH_BYTES = 16 << 20
_DICTIONARY_BYTES = 8 << 20


def columnar_form(head: bytes) -> str | None:
    """The name of the columnar format that a file's first bytes show, if any."""
    return next((form for form, magic in _MAGIC.items() if re.match(magic, head, re.DOTALL)), None)


def import_arrow(purpose: str) -> Any:
    """The pyarrow module. Raises UsageError, naming `purpose`, if it is not installed."""
    try:
        import pyarrow
    except ImportError:
        raise UsageError(f"{purpose} needs pyarrow: pip install pyarrow") from None
    return pyarrow


def arrow_bytes(batch: Any) -> Any:
    """One record batch as an IPC stream."""
    pa = import_arrow("writing Arrow")
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    return sink.getvalue()


def columnar_records(file: IO[bytes], form: str, spec: InputSpec) -> Iterator[FileBatch]:
    """Batches of one Arrow record each. `file` must be seekable.

    Raises UsageError if a column is missing, and UnreadableError for damage or a passed limit.
    """
    pa = import_arrow(f"reading this {form} data")
    row = 1
    read = _parquet_batches if form == "Parquet" else _ipc_batches
    try:
        for batch in read(pa, file, form, spec):
            batch.validate(full=True)  # pyarrow trusts offsets when it slices and takes
            step = _rows_per_batch(batch.num_columns)
            step = max(1, min(step, _BATCH_BYTES * batch.num_rows // max(batch.nbytes, 1)))
            for first in range(0, batch.num_rows, step):
                columns = [_compacted(pa, column) for column in batch.slice(first, step).columns]
                piece = pa.record_batch(columns, batch.schema.names)
                data = np.frombuffer(arrow_bytes(piece), np.uint8).copy()
                yield FileBatch(data, np.array([0]), np.array([len(data)]), np.array([row + first]))
            row += batch.num_rows
    except MemoryError:
        raise UnreadableError(f"the {form} data has a batch that is too large for memory") from None
    except (pa.ArrowException, OSError, ValueError) as error:
        raise UnreadableError(f"the {form} data is truncated or damaged: {error}") from None


def _compacted(pa: Any, column: Any) -> Any:
    """Drop the unused entries of a dictionary, which would be repeated in every record."""
    if not pa.types.is_dictionary(column.type) or len(column.dictionary) <= len(column):
        return column
    used = column.indices.dictionary_encode()
    return pa.DictionaryArray.from_arrays(used.indices, column.dictionary.take(used.dictionary))


def _rows_per_batch(columns: int) -> int:
    return max(1, min(_BATCH_ROWS, _BATCH_CELLS // max(columns, 1)))


def _chosen(names: Sequence[str], spec: InputSpec) -> dict[str, str]:
    """Map the file's names of the needed columns to the config's names.

    The field `flow.src` may be inside a struct column `flow`, so that column is kept too.
    """
    outer = [name.partition(".")[0] for name in spec.names]
    places = find_columns(names, list(dict.fromkeys(spec.names + outer)))
    missing = [name for name in spec.required if not {name, name.partition(".")[0]} & set(places)]
    if missing or not places:
        raise UsageError(missing_fields(missing or spec.names[:1], names, "its columns are"))
    for name, found in places.items():
        if len(found) > 1:
            raise UsageError(f"two of its columns are named {name!r}: rename one")
    return {names[found[0]]: name for name, found in places.items()}


def _projected(pa: Any, batch: Any, chosen: dict[str, str]) -> Any:
    return pa.record_batch([batch.column(name) for name in chosen], list(chosen.values()))


def _refuse_bomb(packed: int, unpacked: int) -> None:
    if unpacked > max(ALLOWANCE, MAX_RATIO * packed):
        raise UnreadableError(
            f"a part of it expands by more than the limit of {MAX_RATIO} times, as a compression "
            "bomb does. If it is real data, write it without compression"
        )


def _check_stream(pa: Any, file: IO[bytes]) -> None:
    """Raise UnreadableError for a compression bomb. Damage is reported later, by the reader."""
    from consumer.decode.formats.arrow_sizes import declared_sizes

    with suppress(pa.ArrowException, OSError, ValueError):
        for message in pa.ipc.MessageReader.open_stream(file):
            packed = message.serialize()
            _refuse_bomb(len(packed), declared_sizes(packed)[1])


def _ipc_batches(pa: Any, file: IO[bytes], form: str, spec: InputSpec) -> Iterator[Any]:
    size = file.seek(0, os.SEEK_END)
    if form == "Arrow file":
        reader = pa.ipc.open_file(file)
        chosen = _chosen(reader.schema.names, spec)
        # The stream inside begins after the magic, which is padded with zeros.
        file.seek(8)
        file.seek(8 + (64 - len(file.read(64).lstrip(b"\0"))) // 8 * 8)
        _check_stream(pa, file)
        for number in range(reader.num_record_batches):
            yield _projected(pa, reader.get_batch(number), chosen)
        return
    # A file may be several streams that were concatenated.
    file.seek(0)
    while (start := file.tell()) < size:
        _check_stream(pa, file)
        file.seek(start)
        reader = pa.ipc.open_stream(file)
        chosen = _chosen(reader.schema.names, spec)
        yield from (_projected(pa, batch, chosen) for batch in reader)


def _parquet_batches(pa: Any, file: IO[bytes], form: str, spec: InputSpec) -> Iterator[Any]:
    from pyarrow import parquet

    metadata = parquet.read_metadata(file)
    schema = metadata.schema.to_arrow_schema()
    chosen = _chosen(schema.names, spec)
    # Sizes are taken per row group, because pyarrow aborts the process when it is asked for the
    # metadata of a damaged column.
    sizes = [metadata.row_group(n).total_byte_size for n in range(metadata.num_row_groups)]
    _refuse_bomb(file.seek(0, os.SEEK_END), sum(sizes))
    # Reading text as a dictionary stores a repeated value only once. But the dictionary grows with
    # its row group, so this is done only for small row groups.
    is_small = max(sizes, default=0) <= _DICTIONARY_BYTES
    texts = [n for n in chosen if is_small and schema.field(n).type in (pa.string(), pa.binary())]
    reader = parquet.ParquetFile(
        file, metadata=metadata, read_dictionary=texts, buffer_size=1 << 20, pre_buffer=False
    )
    rows = _rows_per_batch(len(chosen))
    for batch in reader.iter_batches(rows, columns=list(chosen), use_threads=False):
        yield _projected(pa, batch, chosen)
