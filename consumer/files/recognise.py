"""Recognises a file's format from its content, and passes the file to that format's reader."""

import re
import tempfile
from collections.abc import Callable, Iterator
from typing import IO

from consumer.common.charsets import evident_encoding
from consumer.common.errors import UsageError
from consumer.common.logs import log
from consumer.decode.producers import INFLUX_ADVICE, INFLUX_LINE
from consumer.files import protobuf
from consumer.files.batch import FileBatch, FileBatches, RecordLayout
from consumer.files.columnar import columnar_form, columnar_records
from consumer.files.compression import compression_of, decompressed
from consumer.files.input_spec import InputSpec
from consumer.files.json_values import is_json, json_records
from consumer.files.matrix_market import entries, is_matrix_market
from consumer.files.rows import rows
from consumer.files.source import Chunks, InputFile, UnreadableError, peek, read_chunks
from consumer.files.table import table_records
from consumer.files.text import as_utf8, with_legacy_fallback, with_legacy_warning

_HEAD_BYTES = 1 << 20
_OTHER_FORMS = {
    rb"PK\x03\x04": "a zip archive or a spreadsheet: unpack it, or save it as CSV",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook: save it as CSV",
    rb".{257}ustar[\x00 ]": "a tar archive: unpack it",
    rb"Obj\x01": "an Avro file, which is not read: have the producer write JSON",
    rb"\x0c\xa5[\x01\x02]\x00": "an nfcapd file: pipe `nfdump -r FILE -o json` in",
    INFLUX_LINE: INFLUX_ADVICE,
    rb"\x93NUMPY": "a NumPy array: write it with scipy.io.mmwrite",
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1|\x0a\x0d\x0d\x0a.{4}\x4d\x3c": (
        "a packet capture: turn it into flows with pmacct"
    ),
    rb"\x00[\x05\x09\x0a].{2}[^\x00]{2}": "raw NetFlow or IPFIX: send it through goflow2 or pmacct",
}
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")


def read_source(source: InputFile, spec: InputSpec, advance: Callable[[int], None]) -> FileBatches:
    """A file's batches, each with its layout. `advance` is told the number of bytes read.

    Raises UsageError for an unsupported format or missing fields, UnreadableError for damage, and
    OSError if the file cannot be read.
    """
    with source.open() as file:
        raw, chunks = peek(read_chunks(file, advance), 16)
        head, chunks = peek(decompressed(chunks), _HEAD_BYTES)
        if form := columnar_form(head):
            if source.size is None or compression_of(raw):
                batches = _from_copy(chunks, form, spec)
            else:
                batches = _in_place(file, form, spec, advance)
            yield from ((RecordLayout("arrow"), batch) for batch in batches)
        elif (separator := protobuf.separator_of(head)) is not None:
            yield from ((RecordLayout("protobuf"), b) for b in protobuf.messages(chunks, separator))
        else:
            _refuse_other_forms(head)
            yield from _read_text(chunks, spec, source.name)


def _from_copy(chunks: Chunks, form: str, spec: InputSpec) -> Iterator[FileBatch]:
    """Copy a pipe or a compressed file to disk first, because columnar formats need to seek."""
    with tempfile.TemporaryFile(prefix="matsketch-") as copy:
        copy.writelines(chunks)
        copy.seek(0)
        yield from columnar_records(copy, form, spec)


def _in_place(
    file: IO[bytes], form: str, spec: InputSpec, advance: Callable[[int], None]
) -> Iterator[FileBatch]:
    reached = file.tell()
    file.seek(0)
    for batch in columnar_records(file, form, spec):
        advance(max(file.tell() - reached, 0))
        reached = max(file.tell(), reached)
        yield batch


def _refuse_other_forms(head: bytes) -> None:
    """Raise UsageError, with advice, for well-known formats that are not supported."""
    if evident_encoding(head)[0]:
        return
    for magic, advice in _OTHER_FORMS.items():
        if re.match(magic, head, re.DOTALL):
            raise UsageError(f"it is {advice}")


def _read_text(chunks: Chunks, spec: InputSpec, name: str) -> FileBatches:
    chunks, encoding_known = as_utf8(chunks, spec.input.encoding)
    head, chunks = peek(chunks, _HEAD_BYTES)
    if not head.strip():
        if next(rows(chunks), None):
            raise UsageError("it begins with more than the limit of 1 MiB of blank space")
        log.warning("%s is empty", name)
    elif len(head) == _HEAD_BYTES and not is_json(head) and not re.search(rb"[\r\n]", head):
        raise UnreadableError("its first line is longer than the limit of 1 MiB")
    elif is_json(head):
        chunks = chunks if encoding_known else with_legacy_warning(chunks, name)
        yield from ((RecordLayout("json"), batch) for batch in json_records(head, chunks))
    elif is_matrix_market(head):
        yield from _read_matrix_market(chunks, spec, name)
    elif len(_CONTROL.findall(head.lstrip()[:4096].partition(b"\n")[0])) > 1:
        raise UsageError("it is not text, Arrow, Parquet, or goflow2 protobuf with length prefixes")
    else:
        if not encoding_known:
            head, chunks = peek(with_legacy_fallback(chunks, name), _HEAD_BYTES)
        yield from table_records(head, chunks, spec, name)


def _read_matrix_market(chunks: Chunks, spec: InputSpec, name: str) -> FileBatches:
    if spec.needs_time:
        raise UsageError("a Matrix Market file has no times: set window.size to all")
    row, col, value = spec.entry_fields("a Matrix Market file")
    if value is None:
        log.warning("%s: the matrix sets no value, so each entry counts as 1", name)
    first = next(iter(spec.matrices.values()))
    assert first.row and first.col
    layout = RecordLayout("csv", (row, col, value or "(value)"), "\t", ".")
    yield from ((layout, batch) for batch in entries(chunks, (first.row.base, first.col.base)))
