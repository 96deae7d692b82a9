"""What `produce` would send, read back as a worker reads it."""

import ipaddress
import json
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from consumer.common.errors import UsageError
from consumer.common.events import NO_TIME, Records
from consumer.decode import Decoder
from consumer.files.outgoing import outgoing
from tests.files.support import UPDATES, config, updates_in, write
from tests.files.test_forms import CSV, FORMS, GOFLOW2, arrow, flow_message


def sent(folder, content, setup, rejected=0):
    with outgoing(setup, [write(folder, content)]) as found:
        assert found.rejected == rejected
        return [value for _, value, _ in found.records]


def as_a_worker_reads(values, setup):
    decoder = Decoder(setup.input, setup.matrices, seed=1, needs_time=setup.window.size != "all")
    events = decoder.decode(
        Records.of(values, np.full(len(values), NO_TIME), np.arange(len(values)))
    )
    assert not events.rejections
    return updates_in([events])


@pytest.mark.parametrize(
    "form",
    ["csv", "thousands", "utf-16 with tabs", "json lines", "json array, indented", "parquet"],
)
@pytest.mark.parametrize(
    "topic_form",
    [
        {"format": "json"},
        {"format": "csv"},
        {"format": "csv", "columns": "Bytes, other, dst, src, ts", "delimiter": "space"},
        {"format": "arrow"},
    ],
    ids=lambda form: "-".join(form.values()),
)
def test_the_topic_gets_the_same_updates_in_time_order(tmp_path, form, topic_form):
    setup = config(input={"time": "ts"} | topic_form)
    assert as_a_worker_reads(sent(tmp_path, FORMS[form], setup), setup) == sorted(UPDATES)


@pytest.mark.parametrize("topic_form", ["json", "csv", "arrow"])
@pytest.mark.parametrize("form", ["thousands", "json lines"])
def test_a_configured_decimal_comma_holds_in_the_topic(tmp_path, form, topic_form):
    setup = config(input={"time": "ts", "format": topic_form, "decimal": ","})
    assert as_a_worker_reads(sent(tmp_path, FORMS[form], setup), setup) == sorted(UPDATES)


def test_numbers_keep_their_digits_and_other_columns_come_along(tmp_path):
    content = 'ts,src,dst,bytes,note\n1767607200123456789,007, " b ",1.10,x\n'
    (value,) = sent(tmp_path, content, config())
    assert value == b'{"ts":1767607200123456789,"src":"007","dst":" b ","bytes":1.10,"note":"x"}'


def test_dotted_dates_are_not_taken_for_numbers(tmp_path):
    (value,) = sent(tmp_path, "ts;src;dst;bytes\n25.01.2026;a;b;1.000,5\n", config())
    assert json.loads(value) == {"ts": "25.01.2026", "src": "a", "dst": "b", "bytes": 1000.5}


def test_numbers_as_a_spreadsheet_shows_them(tmp_path):
    (value,) = sent(tmp_path, "ts;src;dst;bytes\n60;a;b;\u22121\xa0000,5\n", config())
    assert json.loads(value)["bytes"] == -1000.5


def test_typed_and_nested_arrow_columns(tmp_path):
    table = pa.table(
        {
            "ts": pa.array([1767607200123456789], pa.timestamp("ns", "Europe/Prague")),
            "flow": [{"src": ipaddress.ip_address("10.0.0.1").packed, "dst": 7}],
            "bytes": [Decimal("2.50")],
        }
    )
    setup = config(
        {"row": {"field": "flow.src", "type": "ip"}, "col": "flow.dst", "value": "bytes"}
    )
    values = sent(tmp_path, arrow(parquet.ParquetWriter, table), setup)
    assert as_a_worker_reads(values, setup) == [(1767607200123456789, "10.0.0.1", "7", 2.5)]


def test_matrix_market_goes_as_events(tmp_path):
    setup = config(input={}, window={"size": "all"})
    values = sent(tmp_path, "%%MatrixMarket matrix array real skew-symmetric\n2 2\n3\n", setup)
    assert [u[1:] for u in as_a_worker_reads(values, setup)] == [("1", "0", 3), ("0", "1", -3)]


def test_rejected_records_stay_behind(tmp_path):
    values = sent(tmp_path, CSV + "1767607200,a,b,1,extra\n1767607200,a,b,nan\n", config(), 2)
    assert as_a_worker_reads(values, config()) == sorted(UPDATES)


def test_protobuf_goes_as_it_is(tmp_path):
    message = flow_message(1500, 0)
    assert sent(tmp_path, (message + b"\n") * 2, GOFLOW2) == [message] * 2
    as_json = config({"row": "src_addr", "col": "dst_addr"}, input={})
    with pytest.raises(UsageError, match=r"input\.format: goflow2"):
        sent(tmp_path, message, as_json)
