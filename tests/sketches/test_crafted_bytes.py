"""Stored bytes are data from outside: whatever they say, reading them is safe."""

import contextlib
import copy
import json
import pickle
import struct
import tracemalloc
import zlib

import numpy as np
import pytest
import zstandard

from sketches import (
    CorruptSketchError,
    CountSketch,
    ExactMatrix,
    MismatchedSketchError,
    NewerFormatError,
    Sketch,
    Totals,
)
from sketches.core import pack_arrays
from tests.sketches.catalog import SPECIMENS, Truth

each = pytest.mark.parametrize("specimen", SPECIMENS, ids=str)
HOSTILE = [0, -1, 3, 2**27, 2**40, 2**70, 8.0, 1e308, float("nan"), "x", None, True, [4], {}]


def sealed(header, body, version=1):
    header = header if isinstance(header, bytes) else json.dumps(header).encode()
    content = b"MSKA" + struct.pack("<HI", version, len(header)) + header + body
    return content + struct.pack("<I", zlib.crc32(content))


@contextlib.contextmanager
def allocating_under(limit):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < limit
    finally:
        tracemalloc.stop()


def descriptions_in(description):
    yield description
    for part in description.get("parts", {}).values():
        yield from descriptions_in(part)


def altered_descriptions(original):
    """With one setting changed or left out, or one part left out or of another kind."""
    for number, inner in enumerate(descriptions_in(original)):
        edits = [("shape", name, [value]) for name in inner["shape"] for value in HOSTILE]
        edits += [(s, name, []) for s in ("shape", "parts") for name in inner.get(s, {})]
        for section, name, value in edits:
            altered = copy.deepcopy(original)
            place = list(descriptions_in(altered))[number][section]
            del place[name]
            place.update(dict.fromkeys([name][: len(value)], *value))
            yield f"{inner['kind']} with {name} = {value}", altered


def altered_arrays(original):
    for name, array in original.items():
        extreme = np.finfo(float).max if array.dtype.kind == "f" else np.iinfo(array.dtype).max
        changes = [array[:-1], array[None], array.astype("<f4"), np.full_like(array, extreme)]
        changes += [np.full_like(array, np.nan if array.dtype.kind == "f" else 3)]
        for number, changed in enumerate(changes):
            yield f"array {name}, change {number}", {**original, name: changed}
        yield f"without {name}", {n: a for n, a in original.items() if n != name}


def faults_of(specimen):
    """The alterations that are neither refused nor give a sketch that can be used."""
    updates = specimen.stream(60)
    sketch, truth = specimen.make().update(updates), Truth(updates, specimen.cols)
    description, arrays = sketch.description(), sketch._dump()
    trials = [(label, d, arrays) for label, d in altered_descriptions(description)]
    trials += [(label, description, a) for label, a in altered_arrays(arrays)]
    for label, altered, contents in trials:
        try:
            found = Sketch.from_bytes(pack_arrays(altered, contents))
        except CorruptSketchError:
            continue
        try:
            with contextlib.suppress(ValueError), np.errstate(all="ignore"):
                found.update(updates).merge(found.copy()).to_bytes()
                list(specimen.claims(found, truth))
        except Exception as error:
            yield f"{label}: {error!r}"


@each
def test_an_altered_sketch_is_refused_or_harmless(specimen):
    assert list(faults_of(specimen)) == []


def test_every_cut_and_every_flipped_bit_is_noticed():
    stored = ExactMatrix().update(["a", "b"], [1, 2], [3, 4]).to_bytes()
    damaged = [stored[:size] for size in range(len(stored))] + [stored + b"\0"]
    for bit in range(8 * len(stored)):
        flipped = bytearray(stored)
        flipped[bit // 8] ^= 1 << bit % 8
        damaged.append(bytes(flipped))
    for data in damaged:
        with pytest.raises(CorruptSketchError):
            Sketch.from_bytes(data)


def test_a_tiny_file_cannot_ask_for_much_memory():
    huge = {"kind": "count_sketch", "shape": {"of": "rows", "depth": 1, "width": 2**26, "seed": 1}}
    promise = b"\x28\xb5\x2f\xfd\xe0" + struct.pack("<Q", 2**29) + b"\x01\x00\x00"
    nested = {"kind": "totals", "shape": {}}
    for _ in range(200):
        nested = {"kind": "top_keys", "shape": {}, "parts": {"values": nested}}
    files = [
        pack_arrays(huge, {"counters": np.zeros((1, 2))}),
        pack_arrays(nested, {}),
        sealed({"meta": huge, "arrays": [["counters", "<f8", [1, 2**26]]]}, promise),
        sealed({"meta": huge, "arrays": [["counters", "<f8", [2**40, 2**40]]]}, promise),
        sealed({"meta": huge, "arrays": [["counters", "<f8", [-1, -(2**26)]]]}, promise),
        sealed(b"[" * 100_000, b""),
    ]
    assert zstandard.frame_content_size(promise) == 2**29
    with allocating_under(2**20):
        for data in files:
            with pytest.raises(CorruptSketchError):
                Sketch.from_bytes(data)


def test_a_reader_may_set_its_own_limit():
    stored = CountSketch(epsilon=0.005).to_bytes()
    with allocating_under(2**20), pytest.raises(CorruptSketchError, match="limit of 1,000,000"):
        Sketch.from_bytes(stored, max_bytes=10**6)


def test_no_object_is_ever_unpickled(tmp_path):
    class Payload:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    payload = pickle.dumps(Payload())
    listing = [["limbs", "|O", [len(payload) // 8]]]
    header = {"meta": {"kind": "totals", "shape": {}}, "arrays": listing}
    for data in (payload, sealed(header, zstandard.compress(payload))):
        with pytest.raises(CorruptSketchError):
            Sketch.from_bytes(data)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "name",
    [
        b"\x03\xff\xff\x00a\x00b",  # the first half runs past the end
        b"\x03\x00\x00\x00a",  # it is empty
        b"\x03\x02\x00\x00a\x02\x01",  # a short address
        b"\x03\x02\x00\x00a\x09b",  # an unknown tag
        b"\x03\x01\x00\x00" * 3000 + b"\x00",  # deeper than Python's stack
        b"\x00not a pair",
    ],
    ids=range(6),
)
def test_malformed_keys_are_refused(name):
    arrays = {
        "weights": np.ones(1),
        "keys.data": np.frombuffer(name, np.uint8),
        "keys.lengths": np.array([len(name)]),
    }
    with pytest.raises(CorruptSketchError):
        Sketch.from_bytes(pack_arrays(ExactMatrix().description(), arrays))


def test_what_a_later_version_wrote_is_refused_by_name():
    with pytest.raises(NewerFormatError, match="format 2 is newer than this version's 1"):
        Sketch.from_bytes(sealed(b"anything", b"", version=2))
    with pytest.raises(NewerFormatError, match="'tensor_train'"):
        Sketch.from_bytes(pack_arrays({"kind": "tensor_train", "shape": {}}, {}))


def test_a_class_reads_only_its_own_kind():
    with pytest.raises(MismatchedSketchError, match="expected CountSketch, found Totals"):
        CountSketch.from_bytes(Totals().to_bytes())
