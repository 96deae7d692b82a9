"""The same flows, however they were saved."""

import bz2
import codecs
import gzip
import io
import json
import lzma
import sys

import pyarrow as pa
import pytest
import zstandard
from pyarrow import parquet

from consumer.common.errors import MatsketchError, UsageError
from consumer.files import EventFiles, source
from tests.files.support import (
    EVENTS,
    FIELDS,
    JSON_LINES,
    UPDATES,
    config,
    csv_text,
    read,
    sums,
    updates_in,
    write,
)

CSV = csv_text()
HEADER, _, BODY = CSV.partition("\n")


def arrow(new_writer, table=None, **options):
    table, sink = table or pa.Table.from_pylist(EVENTS), io.BytesIO()
    with new_writer(sink, table.schema, **options) as writer:
        writer.write_table(table, 3)
    return sink.getvalue()


def halves(compress):
    return compress(CSV[:40].encode()) + compress(CSV[40:].encode())


FORMS = {
    "csv": CSV,
    "no last line end": CSV.rstrip(),
    "bom": CSV.encode("utf-8-sig"),
    "utf-16 with tabs": csv_text("\t", line_end="\r\n").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CSV.encode("utf-16-be"),
    "utf-16 without a mark": CSV.encode("utf-16-le"),
    "utf-32": CSV.encode("utf-32"),
    "windows-1252": CSV.encode("cp1252"),
    "semicolons": csv_text(";"),
    "semicolons and decimal commas": csv_text(";", ","),
    "tabs and decimal commas": csv_text("\t", ","),
    "quoted decimal commas": csv_text(",", ","),
    "thousands": csv_text(";", ",").replace("1500,", "1.500,").replace("12000", "12.000"),
    "pipes": csv_text("|"),
    "crlf": csv_text(line_end="\r\n"),
    "cr": csv_text(line_end="\r"),
    "doubled cr": csv_text(line_end="\r\r\n"),
    "all quoted": csv_text(quote_all=True),
    "blank rows": "\n" + csv_text(line_end='\n\n,,,\n  \n"","","",""\n'),
    "end-of-file mark": CSV + "\x1a",
    "sep line": "sep=:\r\n" + csv_text(":"),
    "title": 'Flows by src, dst and bytes\n"Exported\ntoday",,,\n\n' + CSV,
    "title with other delimiters": "ts, src, dst, bytes, for May\n" + csv_text(";"),
    "header in another case": csv_text(header=["TS", "Src", "DST", "Bytes"]),
    "padded header": csv_text(header=[" ts", " src ", "dst\xa0", " bytes"]),
    "header as a comment": "# " + CSV,
    "empty last column": csv_text(line_end=",\n"),
    "delimiter after the header alone": f"{HEADER},\n{BODY}",
    "joined files": CSV.replace("\n1767607330", f"\n\ufeff{HEADER}\n1767607330"),
    "json lines": JSON_LINES,
    "json lines with bom and crlf": JSON_LINES.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
    "json lines with cr": JSON_LINES.replace("\n", "\r"),
    "json lines in utf-16": JSON_LINES.encode("utf-16"),
    "json lines with commas": JSON_LINES.replace("\n", ",\n"),
    "json array": json.dumps(EVENTS),
    "json array, indented": json.dumps(EVENTS, indent=2),
    "json arrays, one a line": "\n".join(json.dumps([event]) for event in EVENTS),
    "json objects, indented": "\n".join(json.dumps(event, indent="\t") for event in EVENTS),
    "gzip": gzip.compress(JSON_LINES.encode()),
    "gzip of utf-16": gzip.compress(CSV.encode("utf-16")),
    "gzip twice": gzip.compress(gzip.compress(CSV.encode())),
    "gzip members": halves(gzip.compress),
    "bzip2": halves(bz2.compress),
    "xz": halves(lzma.compress),
    "zstandard": halves(zstandard.compress),
    "arrow stream": arrow(pa.ipc.new_stream),
    "arrow file": arrow(pa.ipc.new_file, options=pa.ipc.IpcWriteOptions(compression="zstd")),
    "arrow with a dictionary": arrow(
        pa.ipc.new_stream,
        pa.Table.from_pylist(EVENTS).set_column(
            2, "dst", pa.array([event["dst"] for event in EVENTS]).dictionary_encode()
        ),
    ),
    "parquet": arrow(parquet.ParquetWriter),
    "parquet in gzip": gzip.compress(arrow(parquet.ParquetWriter)),
    "parquet with other names": arrow(
        parquet.ParquetWriter,
        pa.Table.from_pylist(EVENTS).rename_columns(list(map(str.title, FIELDS))),
    ),
}


@pytest.mark.parametrize("chunk", [source.CHUNK_BYTES, 7])
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_updates(tmp_path, monkeypatch, form, chunk):
    monkeypatch.setattr(source, "CHUNK_BYTES", chunk)
    assert read(tmp_path, FORMS[form]) == UPDATES


@pytest.mark.parametrize("form", ["title", "gzip", "parquet"])
def test_standard_input_can_be_read_again(monkeypatch, form):
    content = FORMS[form] if isinstance(FORMS[form], bytes) else FORMS[form].encode()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    with EventFiles(config(), ["-"], needs_time=True, rereadable=True) as files:
        assert updates_in(files) == updates_in(files) == UPDATES


def test_positions_ignore_what_lies_between_records(tmp_path):
    def positions(*contents):
        paths = [write(tmp_path, content, str(n)) for n, content in enumerate(contents)]
        batches = EventFiles(config(), paths, positions=True)
        return [p for events in batches for p in events.matrices["m"].updates.positions.tolist()]

    lines = JSON_LINES.splitlines(keepends=True)
    assert len(set(positions(CSV))) == 4
    assert positions(CSV) == positions(FORMS["blank rows"]) == positions(FORMS["joined files"])
    assert positions(CSV) == positions("".join(lines[:3]), lines[3])


def test_a_code_page_is_named_or_configured(tmp_path, caplog):
    content = CSV.replace("Zürich", "Plzeň").encode("cp1250")
    assert read(tmp_path, content)[0][1] == "Plzeò"
    assert "read as windows-1252" in caplog.text and "input.encoding" in caplog.text
    setup = config(input={"time": "ts", "encoding": "cp1250"})
    assert read(tmp_path, content, setup)[0][1] == "Plzeň"


def test_json_in_a_code_page_names_the_setting(tmp_path, caplog):
    content = JSON_LINES.encode("cp1252")
    assert read(tmp_path, content, rejected=2) == UPDATES[1::2]
    assert "set input.encoding" in caplog.text
    assert read(tmp_path, content, config(input={"time": "ts", "encoding": "cp1252"})) == UPDATES


def test_one_bad_byte_does_not_change_the_encoding(tmp_path):
    assert read(tmp_path, CSV.encode() + b"1767607200,\xff,x,1\n", rejected=1) == UPDATES


@pytest.mark.parametrize("delimiter", [",", ";"])
@pytest.mark.parametrize("header", [None, FIELDS])
def test_configured_columns_stand_in_for_a_header(tmp_path, delimiter, header):
    setup = config(input={"time": "ts", "columns": list(FIELDS)})
    assert read(tmp_path, csv_text(delimiter, header=header), setup) == UPDATES


@pytest.mark.parametrize(
    ("content", "error"),
    [
        (csv_text(header=None), "name its columns in input.columns"),
        (CSV.replace("bytes", "byte"), "field 'bytes', but line 1 has ts, src, dst, byte. Did you"),
        (csv_text(header="abcd"), "but the first row has a, b, c, d"),
        (JSON_LINES.replace('"dst"', '"to"'), "'dst'.*fields found: ts, src, to, bytes"),
        (arrow(parquet.ParquetWriter, pa.table({"ts": [1], "x": [2]})), "its columns are ts, x"),
        ("ts,src,dst,bytes,src\n1,a,b,2,c\n", "columns 2 and 5 are both named 'src'"),
        ("ts;src;dst;bytes\n1;a;b;7\n1;a;b;1.234\n", "line 3: '1.234' can be .*input.decimal"),
        ('ts,src,dst,bytes\n1,a,b,"1,234"\n', "line 2: '1,234' can be read two ways"),
        ("ts,src,dst,bytes\n05/01/2026 10:00,a,b,1\n", "line 2: .*05/01/2026.*input.date_order"),
        ("ts,src,dst,bytes\n46027.5,a,b,1\n", "line 2: the time 46027.5 .*input.time_unit"),
        (b"PK\x03\x04" + bytes(range(256)), "a zip archive or a spreadsheet"),
        (bytes(range(250, 0, -1)) * 9, "it is not text"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "binary",
)
def test_what_cannot_be_read_as_configured_is_an_error(tmp_path, content, error):
    with pytest.raises(UsageError, match=f"input[:,] .*{error}"):
        read(tmp_path, content)


@pytest.mark.parametrize(("decimal", "value"), [(".", 1.234), (",", 1234)])
def test_the_configured_decimal_mark_decides(tmp_path, decimal, value):
    setup = config(input={"decimal": decimal})
    assert sums(tmp_path, "src;dst;bytes\na;b;1.234\n", setup) == {("a", "b"): value}


def test_a_decimal_comma_is_found_late_in_a_file(tmp_path):
    content = "src;dst;bytes\n" + "a;b;1\n" * 70_000 + "a;b;0,5\n"
    assert sums(tmp_path, content, config()) == {("a", "b"): 70_000.5}


def test_a_where_field_that_no_record_has_is_an_error(tmp_path):
    setup = config({"row": "src", "col": "dst", "where": {"proto": "TCP"}})
    for content in (CSV, JSON_LINES):
        with pytest.raises(UsageError, match=r"'proto'.*ts, src, dst, bytes"):
            read(tmp_path, content, setup)


@pytest.mark.parametrize(
    "form", ["gzip", "bzip2", "xz", "zstandard", "json array", "parquet", "arrow file"]
)
@pytest.mark.parametrize("lost", [1, 20])
def test_a_truncated_file_is_an_error(tmp_path, form, lost):
    with pytest.raises(MatsketchError, match="truncated"):
        read(tmp_path, FORMS[form][:-lost])


def test_a_flipped_bit_in_gzip_is_an_error(tmp_path):
    damaged = bytearray(gzip.compress(CSV.encode(), 0))
    damaged[-12] ^= 1
    with pytest.raises(MatsketchError, match="gzip data is damaged"):
        read(tmp_path, damaged)


@pytest.mark.parametrize(
    "content", ["", "\n\n", "[]", HEADER, "# nothing\n", gzip.compress(b"", mtime=0)]
)
def test_a_file_without_records_gives_nothing(tmp_path, content):
    assert read(tmp_path, content) == []


def test_parquet_without_the_extra_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(UsageError, match=r"Parquet data needs pyarrow: pip install pyarrow"):
        read(tmp_path, FORMS["parquet"])


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def flow_message(size, padding):
    body = b"\x08\x04\x18\x0a\x32\x04\x0a\0\0\x01\x3a\x04\x0a\0\0\x02\x48" + varint(size)
    body += varint(110 << 3) + varint(1767607200 * 10**9)
    body += b"\x5a" + varint(padding) + b"\n" * padding
    return varint(len(body)) + body


GOFLOW2 = config(
    {"row": "src_addr", "col": "dst_addr", "value": "bytes"}, input={"format": "goflow2"}
)


@pytest.mark.parametrize("separator", [b"", b"\n"])
@pytest.mark.parametrize("padding", [0, 60, 92, 200])  # 60 and 92 make the prefix [ and {
@pytest.mark.parametrize("count", [1, 30])
def test_goflow2_protobuf(tmp_path, separator, padding, count):
    content = (flow_message(1500, padding) + separator) * count
    expected = [(1767607200 * 10**9, "10.0.0.1", "10.0.0.2", 15000)] * count
    assert read(tmp_path, content, GOFLOW2) == expected
    with pytest.raises(MatsketchError, match=f"truncated .* message {count + 1}"):
        read(tmp_path, content + content[:9], GOFLOW2)


def test_a_csv_of_a_collectors_flows_keeps_its_time_and_sampling(tmp_path):
    content = "TimeReceived;SrcAddr;DstAddr;Bytes;SamplingRate\n1767607200;10.0.0.1;10.0.0.2;15;10"
    assert read(tmp_path, content, GOFLOW2) == [(1767607200 * 10**9, "10.0.0.1", "10.0.0.2", 150)]


def test_a_file_names_its_topic_where_matrices_differ(tmp_path):
    matrices = {name: {"row": "src", "col": "dst", "topics": [name]} for name in "mn"}
    setup = config(kafka={"input_topics": ["m", "n"]}, matrices=matrices)
    path = write(tmp_path, CSV)
    assert [list(events.matrices) for events in EventFiles(setup, [f"n={path}"])] == [["n"]]
    with pytest.raises(UsageError, match="as in m="):
        EventFiles(setup, [path])


def test_an_arrow_dictionary_that_points_outside_its_buffer_is_refused(tmp_path):
    words = pa.DictionaryArray.from_arrays(pa.array([1], pa.int32()), ["a" * 21, "b" * 22, "c"])
    table = pa.table({"ts": [1], "src": ["a"], "dst": words, "bytes": [1]})
    offset = (43).to_bytes(4, "little")
    content = arrow(pa.ipc.new_stream, table)
    assert content.count(offset) == 1
    with pytest.raises(MatsketchError, match=r"damaged: .*out of bounds"):
        read(tmp_path, content.replace(offset, (2**30).to_bytes(4, "little")))
