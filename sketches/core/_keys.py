"""A column of row or column keys. Each key is encoded as a type tag followed by its bytes."""

import ipaddress
import socket
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from sketches.core._errors import CorruptSketchError
from sketches.core._hashing import fingerprint
from sketches.core._intrinsics import load_word, store_word
from sketches.core._kernels import Array, inlined, kernel

Key: TypeAlias = "int | str | tuple[Key, Key]"
Spans: TypeAlias = tuple[Array, Array, Array]

# The first byte of a key says how to read the rest.
LABEL = 0  # UTF-8 text
INDEX = 1  # a little-endian int64
ADDRESS = 2  # 16 bytes (IPv4 is mapped into IPv6), then the prefix length out of 128
PAIR = 3  # the first key's length as a little-endian uint16, the first key, the second key

INDEX_BYTES = 9
ADDRESS_BYTES = 18
PAIR_HEADER = 3
_MAX_PAIRED_BYTES = 0xFFFF
_MAX_NESTING = 6
_MAX_PAIRS = 2 << _MAX_NESTING  # in an entry whose two keys nest to the limit
_MAPPED_IPV4 = bytes(10) + b"\xff\xff"
_Address = ipaddress.IPv4Address | ipaddress.IPv6Address
_Network = ipaddress.IPv4Network | ipaddress.IPv6Network


class Keys:
    """A sequence of integers, labels, IP addresses or pairs, in a form that kernels can read.

    Make one with `Keys.of` or `Keys.addresses`. The integer 1, the label "1" and the address
    0.0.0.1 are three different keys.

    Example:
        >>> Keys.of(["web", "db"]).tolist()
        ['web', 'db']
        >>> Keys.addresses(["::ffff:10.0.0.1", "2001:DB8:0::1"]).tolist()
        ['10.0.0.1', '2001:db8::1']
    """

    __slots__ = ("_data", "_ends", "_ids", "_starts")

    def __init__(self, _data: Array, _starts: Array, _ends: Array) -> None:
        """Private: use `Keys.of` or `Keys.addresses`."""
        self._data = _data
        self._starts = _starts
        self._ends = _ends
        self._ids: dict[int, Array] = {}

    @classmethod
    def of(cls, keys: "Keys | Iterable[Any]") -> "Keys":
        """Keys from integers, strings, `ipaddress` objects, or 2-tuples of those."""
        if isinstance(keys, Keys):
            return keys
        if isinstance(keys, str):
            raise TypeError(f"expected a sequence of keys, not the single string {keys!r}")
        if hasattr(keys, "to_numpy"):  # a column of pandas, Polars or Arrow
            keys = np.asarray(keys)
        if isinstance(keys, np.ndarray) and keys.dtype.kind in "iu" and keys.ndim == 1:
            if keys.dtype == np.uint64:
                # Raises ValueError if the largest would overflow an int64.
                _encode(keys.max(initial=0))
            table = np.empty((len(keys), INDEX_BYTES), np.uint8)
            _write_indices(np.require(keys, np.int64, ["C", "W"]), table.reshape(-1))
            return cls.from_table(table)
        names = [_encode(key) for key in keys]
        lengths = np.fromiter(map(len, names), np.int64, len(names))
        if lengths.max(initial=0) > _MAX_PAIRED_BYTES:
            raise ValueError(f"a key is longer than the limit of {_MAX_PAIRED_BYTES} bytes")
        return cls._from_lengths(np.frombuffer(bytearray().join(names), np.uint8), lengths)

    @classmethod
    def addresses(cls, texts: Iterable[str]) -> "Keys":
        """Keys from IP addresses or prefixes in any spelling."""
        return cls.of(ipaddress.ip_network(text, strict=False) for text in texts)

    def __len__(self) -> int:
        return len(self._starts)

    def tolist(self) -> list[Key]:
        """The keys as Python values. Addresses come back as text, in their short form."""
        # Copying the whole buffer once is quickest, unless these keys are a small part of it.
        keys = self if len(self._data) <= 1024 * len(self) else self.packed()
        data = keys._data.tobytes()
        spans = zip(keys._starts.tolist(), keys._ends.tolist(), strict=True)
        return [_decode(data[start:end]) for start, end in spans]

    def take(self, which: Array | slice) -> "Keys":
        """The keys that an index array, a mask or a slice selects."""
        taken = Keys(self._data, self._starts[which], self._ends[which])
        for seed, ids in self._ids.items():
            taken._ids[seed] = ids[which]
        return taken

    def ids(self, seed: int) -> Array:
        """A 61-bit fingerprint of each key, computed once per seed."""
        if seed not in self._ids:
            self._ids[seed] = fingerprint(self._data, self._starts, self._ends, seed)
        return self._ids[seed]

    def indices(self, size: int | None = None) -> Array:
        """The keys as integers. Raises ValueError for other keys, or ones outside [0, size)."""
        other = np.flatnonzero(self._tags() != INDEX)
        if len(other):
            raise ValueError(f"expected integer keys, got {self.take(other[:1]).tolist()[0]!r}")
        bodies = Keys(self._data, self._starts + 1, self._ends).packed()
        indices = bodies._data.view("<i8")
        if size is not None and len(indices) and not 0 <= indices.min() <= indices.max() < size:
            outside = indices[(indices < 0) | (indices >= size)][0]
            raise ValueError(f"index {outside} is outside 0 to {size - 1}")
        return indices

    def are_integers(self) -> bool:
        """Whether every key is an integer."""
        return bool((self._tags() == INDEX).all())

    def __reduce__(self) -> tuple[Any, ...]:
        return Keys.from_arrays, (self.to_arrays("keys"), "keys")

    @classmethod
    def concatenate(cls, parts: Sequence["Keys"]) -> "Keys":
        """A copy of the keys of one or more parts, in order."""
        return cls._join_packed([part.packed() for part in parts])

    @classmethod
    def from_spans(cls, data: Array, starts: Array, ends: Array) -> "Keys":
        """Keys that are already encoded: key i is the bytes data[starts[i] : ends[i]].

        Nothing is copied or checked. docs/sketch-format.md describes the encoding.
        """
        return cls(data, starts, ends)

    @classmethod
    def from_table(cls, table: Array) -> "Keys":
        """Keys that are already encoded, one in each row of a uint8 array. Nothing is checked."""
        count, width = table.shape
        bounds = np.arange(0, (count + 1) * width, width)
        return cls(table.reshape(-1), bounds[:-1], bounds[1:])

    @classmethod
    def _from_lengths(cls, data: Array, lengths: Array) -> "Keys":
        ends = lengths.cumsum(dtype=np.int64)
        return cls(data, ends - lengths, ends)

    @classmethod
    def _join_packed(cls, parts: Sequence["Keys"]) -> "Keys":
        """Like `concatenate`, without the extra copy, for parts that come from `packed`."""
        if len(parts) == 1:
            return parts[0]
        data = np.concatenate([part._data for part in parts])
        return cls._from_lengths(data, np.concatenate([part._lengths() for part in parts]))

    @classmethod
    def pairs(cls, first: "Keys", second: "Keys") -> "Keys":
        """The keys (first[i], second[i])."""
        if len(first) != len(second):
            raise ValueError(f"cannot pair {len(first)} keys with {len(second)}")
        bounds = np.zeros(len(first) + 1, np.int64)
        which = np.arange(len(first))
        size = first._lengths().sum() + second._lengths().sum() + PAIR_HEADER * len(first)
        data = np.empty(size, np.uint8)
        write_names(first.spans(), second.spans(), True, which, data, bounds)
        return cls(data, bounds[:-1], bounds[1:])

    @classmethod
    def _with_room(cls, lengths: Array) -> "Keys":
        return cls._from_lengths(np.empty(int(lengths.sum()), np.uint8), lengths)

    def _tags(self) -> Array:
        tags: Array = self._data[self._starts]
        return tags

    def halves(self) -> tuple["Keys", "Keys"]:
        """The first and the second key of each pair. Raises ValueError if a key is not a pair."""
        firsts, middles = np.empty((2, len(self)), np.int64)
        if not _split_pairs(*self.spans(), firsts, middles):
            raise ValueError("an entry's key is a (row, col) tuple")
        return Keys(self._data, firsts, middles), Keys(self._data, middles, self._ends)

    def spans(self) -> Spans:
        """The encoded keys, for a kernel to read: the arguments of `from_spans`."""
        return self._data, self._starts, self._ends

    def _lengths(self) -> Array:
        lengths: Array = self._ends - self._starts
        return lengths

    def packed(self) -> "Keys":
        """A copy with no gaps between its keys, which does not keep a larger buffer in memory."""
        packed = Keys._with_room(self._lengths())
        _copy_spans(self._data, self._starts, self._ends, packed._data, packed._starts)
        return packed

    def to_arrays(self, prefix: str) -> dict[str, Array]:
        """The stored form: arrays for `pack_arrays`, whose names start with `prefix`."""
        packed = self.packed()
        return {f"{prefix}.data": packed._data, f"{prefix}.lengths": self._lengths()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array], prefix: str) -> "Keys":
        """Read what `to_arrays` gave. Raises CorruptSketchError if a key is malformed."""
        data = arrays[f"{prefix}.data"]
        lengths = arrays[f"{prefix}.lengths"]
        if data.dtype != np.uint8 or lengths.dtype != np.int64 or {data.ndim, lengths.ndim} != {1}:
            raise CorruptSketchError("stored keys have the wrong type")
        if ((lengths < 1) | (lengths > len(data))).any() or lengths.sum() != len(data):
            raise CorruptSketchError("the lengths of stored keys do not match their bytes")
        keys = cls._from_lengths(data, lengths)
        if not _are_well_formed(*keys.spans(), np.empty(_MAX_NESTING + 1, np.int64)):
            raise CorruptSketchError("a stored key is malformed")
        return keys


def _encode(key: Any, nesting: int = 0) -> bytes:
    if isinstance(key, str):
        return bytes([LABEL]) + key.encode()
    if isinstance(key, int | np.integer):
        if not -(1 << 63) <= int(key) < 1 << 63:
            raise ValueError(f"the integer key {key} does not fit 64 bits: give it as text")
        return bytes([INDEX]) + int(key).to_bytes(8, "little", signed=True)
    if isinstance(key, _Address):
        key = ipaddress.ip_network(key)
    if isinstance(key, _Network):
        mapping = _MAPPED_IPV4 if key.version == 4 else b""
        prefix = key.prefixlen + 8 * len(mapping)
        return bytes([ADDRESS]) + mapping + key.network_address.packed + bytes([prefix])
    if isinstance(key, tuple) and len(key) == 2:
        if nesting == _MAX_NESTING:
            raise ValueError(f"pairs of keys nest deeper than the limit of {_MAX_NESTING}")
        first, second = (_encode(half, nesting + 1) for half in key)
        # An overlong key is refused by the caller.
        return (
            bytes([PAIR])
            + min(len(first), _MAX_PAIRED_BYTES).to_bytes(2, "little")
            + first
            + second
        )
    raise TypeError(f"a key is an integer, a string, an IP address or a pair, not {key!r}")


# The cache helps because the same few keys are reported in window after window.
@lru_cache(maxsize=1024)
def _decode(name: bytes) -> Key:
    if name[0] == LABEL:
        return name[1:].decode(errors="replace")
    if name[0] == INDEX:
        return int.from_bytes(name[1:], "little", signed=True)
    if name[0] == PAIR:
        middle = PAIR_HEADER + int.from_bytes(name[1:PAIR_HEADER], "little")
        return _decode(name[PAIR_HEADER:middle]), _decode(name[middle:])
    address = name[1:17]
    prefix = name[17]
    if address.startswith(_MAPPED_IPV4):
        text = socket.inet_ntoa(address[12:])
        length = prefix - 96
    else:
        text = str(ipaddress.IPv6Address(address))
        length = prefix
    return text if prefix == 128 else f"{text}/{length}"


@kernel
def _write_indices(indices: Array, data: Array) -> None:
    for i in range(len(indices)):
        data[np.uint64(i * INDEX_BYTES)] = INDEX
        store_word(data, i * INDEX_BYTES + 1, indices[i])


@kernel
def _split_pairs(data: Array, starts: Array, ends: Array, firsts: Array, middles: Array) -> bool:
    for i in range(len(starts)):
        firsts[i] = starts[i] + PAIR_HEADER
        middles[i] = _middle(data, starts[i], ends[i])
        if not middles[i]:
            return False
    return True


@inlined
def _middle(data: Array, start: int, end: int) -> int:
    """Where a pair's second key starts, or 0 if these bytes are no pair."""
    if end - start <= PAIR_HEADER or data[start] != PAIR:
        return 0
    middle: Any = start + PAIR_HEADER + np.int64(data[start + 1]) + 256 * np.int64(data[start + 2])
    return middle if start + PAIR_HEADER < middle < end else 0


@kernel
def _are_well_formed(data: Array, starts: Array, ends: Array, pending: Array) -> bool:
    """Whether every key has a valid encoding.

    `pending` is a stack for nested pairs. It holds the ends of second keys that are still to be
    checked.
    """
    for i in range(len(starts)):
        at = starts[i]
        end = ends[i]
        waiting = 0
        pairs = 0
        while True:
            if data[at] == PAIR:
                middle = _middle(data, at, end)
                pairs = pairs + 1
                if not middle or waiting == len(pending) or pairs > _MAX_PAIRS:
                    return False
                pending[waiting] = end
                at = at + PAIR_HEADER
                end = middle
                waiting = waiting + 1
                continue
            is_index = data[at] == INDEX and end - at == INDEX_BYTES
            is_address = data[at] == ADDRESS and end - at == ADDRESS_BYTES
            if not (is_index or is_address or data[at] == LABEL):
                return False
            if not waiting:
                break
            at = end
            end = pending[waiting - 1]
            waiting = waiting - 1
    return True


@inlined
def _copy(source: Array, start: int, length: int, target: Array, place: int) -> None:
    if length < 8:
        for j in range(length):
            target[np.uint64(place + j)] = source[np.uint64(start + j)]
        return
    for j in range(0, length, 8):
        at = min(j, length - 8)
        store_word(target, place + at, load_word(source, start + at))


@kernel
def _copy_spans(source: Array, starts: Array, ends: Array, target: Array, places: Array) -> None:
    for i in range(len(starts)):
        _copy(source, starts[i], ends[i] - starts[i], target, places[i])


@kernel
def write_names(
    first: Spans,
    second: Spans,
    paired: bool,
    which: Array,
    target: Array,
    bounds: Array,
) -> int:
    """Copy the keys first[which] to `target`, or the pairs of first and second if `paired`.

    Writing starts at bounds[0], and the end of key n goes to bounds[n + 1]. Returns the last end.
    If that is beyond `target`, the caller must call again with a larger array.
    """
    at: int = bounds[0]
    for n in range(len(which)):
        i = which[n]
        length = first[2][i] - first[1][i]
        other = second[2][i] - second[1][i]
        end = at + length + (PAIR_HEADER + other if paired else 0)
        if paired and length > _MAX_PAIRED_BYTES:
            raise ValueError("a key is longer than the limit of 65535 bytes")
        if end <= len(target):
            if paired:
                target[at] = PAIR
                target[at + 1] = length & 0xFF
                target[at + 2] = length >> 8
                at += PAIR_HEADER
                _copy(second[0], second[1][i], other, target, at + length)
            _copy(first[0], first[1][i], length, target, at)
        bounds[n + 1] = at = end
    return at
