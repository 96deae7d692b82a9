"""State stored by any release opens whole, and damaged state is refused."""

import struct
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from consumer.common.errors import UsageError
from consumer.state import envelope
from consumer.state.envelope import DamagedError, NewerStateError
from consumer.state.inspection import describe
from consumer.state.keys import Slot, Version, parse_key
from consumer.state.ledger import Ledger
from consumer.state.position import PartitionId
from consumer.state.snapshot import Snapshot
from tests.state.stored import (
    FILES,
    PARTITION,
    RUNS,
    SETTINGS,
    START,
    WINDOWS,
    Rig,
    events,
    late_events,
    settings_of,
)
from tests.support.service import matsketch, merged

FIRST = FILES / "v1"
CHECKPOINT = (FILES / f"v{envelope.VERSION}" / "flows-0.checkpoint").read_bytes()


def resealed(data):
    return data[:-4] + struct.pack("<I", zlib.crc32(data[:-4]))


def total(window):
    return sum(event["bytes"] for event in events(window))


@pytest.mark.parametrize("source", ["disk", "state_topic"])
def test_a_run_goes_on_from_format_1(source):
    rig = Rig().load(FIRST)
    if source == "state_topic":
        rig.disk.files.clear()
    assert rig.restore().source == source
    rig.work([*events(WINDOWS - 2), *events(WINDOWS + 1)])
    published = rig.merge()

    def message(name, window):
        return published[name, START + 60 * window]

    assert all(each["complete"] for each in published.values())
    assert message("volume", WINDOWS - 1)["result"] == {"sum": total(WINDOWS - 1)}
    # Sketched when it was stored, and updated since.
    twice = message("talkers", WINDOWS - 2)["result"]["items"][0]
    truth = 2 * sum(event["bytes"] for event in events(WINDOWS - 2) if event["src"] == "10.0.0.1")
    assert twice["key"] == "10.0.0.1" and twice["low"] <= truth <= twice["high"] < 1.05 * truth
    everything = sum(map(total, [*range(WINDOWS), WINDOWS - 2, WINDOWS + 1]))
    assert message("ever", WINDOWS + 1)["result"] == {"sum": everything}
    assert not message("odd", WINDOWS - 1)["result"]["learning"]


@pytest.mark.parametrize("source", ["disk", "state_topic"])
@pytest.mark.parametrize(("run", "version"), [("v1-with-notes", 1), ("v2", 2)])
def test_a_run_goes_on_from_stored_late_events(run, version, source):
    rig = Rig(settings_of(run)).load(FILES / run)
    assert envelope.version_of(rig.disk.files[PARTITION]) == version
    if source == "state_topic":
        rig.disk.files.clear()
    assert rig.restore().source == source
    rig.work([*late_events(), *events(WINDOWS + 1)])
    published = rig.merge()
    counts = RUNS[run] == "count"
    for window, copies in [(WINDOWS - 7, events(WINDOWS - 7)), (WINDOWS - 4, late_events()[-4:-1])]:
        message = published["volume", START + 60 * window]
        late_sum = 3 * sum(event["bytes"] for event in copies)
        assert message["result"]["sum"] == total(window) + counts * late_sum
        assert (message["complete"], message["dropped"]) == (counts, (not counts) * 3 * len(copies))
    retired = published["volume", START + 60]
    assert (retired["result"]["sum"], retired["dropped"]) == (total(1), 3)
    ever = published["ever", START + 60 * (WINDOWS + 1)]
    late_sum = 3 * sum(event["bytes"] for event in late_events())
    assert (
        ever["result"]["sum"] == sum(map(total, [*range(WINDOWS), WINDOWS + 1])) + counts * late_sum
    )
    assert ever["dropped"] == (not counts) * 3 * len(late_events())


def test_a_newer_format_is_refused_by_name_and_left_alone():
    newer = resealed(CHECKPOINT[:4] + struct.pack("<H", envelope.VERSION + 1) + CHECKPOINT[6:])
    rig = Rig()
    rig.disk.files[PARTITION] = newer
    with pytest.raises(NewerStateError, match=f"format version {envelope.VERSION + 1}"):
        rig.restore()
    assert rig.disk.files[PARTITION] == newer


@given(st.integers(0, 8 * len(CHECKPOINT) - 1))
def test_any_flipped_bit_or_cut_is_noticed(bit):
    flipped = bytearray(CHECKPOINT)
    flipped[bit // 8] ^= 1 << bit % 8
    for damaged in (bytes(flipped), CHECKPOINT[: bit // 8]):
        with pytest.raises(DamagedError):
            Snapshot.from_bytes(damaged)


@given(st.integers(6, 1500), st.binary(min_size=1, max_size=8))
def test_damage_behind_a_sound_checksum_raises_nothing_else(at, junk):
    damaged = resealed(CHECKPOINT[:at] + junk + CHECKPOINT[at + len(junk) :])
    try:
        windows = describe(damaged)["windows"]
    except DamagedError:
        return
    assert len(windows) == len(describe(CHECKPOINT)["windows"])


def test_a_snapshot_is_no_ledger():
    with pytest.raises(DamagedError, match="does not begin"):
        Ledger.from_bytes(CHECKPOINT)


def test_keys_are_spelled_as_documented():
    slot = Slot.window(PartitionId("net.flows", 3), -60)
    version = Version.of(slot, (90112, 1), b"abc", 2)
    key = b"window/net.flows/3/-60/90112,1/ba7816bf8f01cfea414140de/2/1of2"
    assert version.key(1) == key and parse_key(key) == (version, 1)
    assert slot.home(4) == (zlib.crc32(b"net.flows") + 3) % 4
    for foreign in (b"", b"\xff", key.replace(b"1of2", b"2of2"), key.replace(b"/3/", b"/03/")):
        assert parse_key(foreign) is None


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 8}, "seed differs.*new kafka.group"),
        ({"window": {"size": "5m"}}, "window.size is 5m, not the 1m"),
        ({"input": {"time": "when"}}, 'input.time is "when", not the "ts"'),
        ({"matrices": {"traffic": {"value": "packets"}}}, "matrices.traffic.value.*new names"),
        ({"estimates": {"talkers": {"epsilon": 0.1}}}, "estimates.talkers.*new name"),
    ],
)
def test_a_change_that_would_misread_stored_state_is_refused(change, named):
    rig = Rig(merged(SETTINGS, change)).load(FIRST)
    for role in (rig.restore, rig.merge):
        with pytest.raises(UsageError, match=named):
            role()


def test_a_new_estimate_is_incomplete_only_where_input_is_really_missing():
    new = {"hosts": {"kind": "distinct", "matrix": "traffic", "of": "cols", "epsilon": 0.3}}
    rig = Rig(merged(SETTINGS, {"estimates": new, "window": {"grace": 90}})).load(FIRST)
    rig.work([])
    published = rig.merge()
    sketched, exact = START + 60 * (WINDOWS - 2), START + 60 * (WINDOWS - 1)
    assert not published["hosts", sketched]["complete"]
    assert published["talkers", sketched]["complete"]
    assert published["hosts", exact]["complete"]
    assert published["hosts", exact]["result"]["value"] == 20


def test_inspect_names_a_damaged_file(tmp_path):
    (tmp_path / "flows-0.checkpoint").write_bytes(CHECKPOINT[:-9])
    shown = matsketch("inspect", tmp_path)
    assert (shown.returncode, shown.stdout) == (1, "")
    assert "flows-0.checkpoint" in shown.stderr and "checksum" in shown.stderr
    assert shown.stderr.count("\n") == 1
