"""The sum of any IPv4 or IPv6 prefix, from a sketch or from exact sums."""

import ipaddress
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Literal

import numpy as np

from sketches.core._base import Layout, Settings, Sketch, check_accuracy, check_keyed, power_of_two
from sketches.core._hashing import _scramble, _top, coefficients
from sketches.core._intrinsics import load_word
from sketches.core._kernels import Array, inlined, kernel
from sketches.core._keys import ADDRESS, INDEX, Keys
from sketches.core._results import Item, Ranking
from sketches.core._updates import Updates

# In this module an address is a family and its first 64 bits, as an int64. An IPv4 address fills
# the upper half of those.
_IPV4 = 0
_IPV6 = 1
_NO_ADDRESS = 2
_LONGEST = (32, 64)

# Prefixes of up to this length have counters of their own, so their sums have no error.
_DIRECT_BITS = 12
# Longer prefixes are counted at every fourth length.
_STEP = 4
_DEPTH = 3
# One hash of 61 bits chooses the counter in all three rows.
_BITS_PER_ROW = 20


class _PrefixReader(ABC):
    """The questions that `PrefixSums` and `ExactPrefixSums` both answer."""

    def query(self, prefixes: Iterable[str], *, delta: float = 0.05) -> list[Item]:
        """The sum of each prefix, such as "10.0.0.0/22", with its own interval.

        Raises ValueError for an IPv6 prefix that is longer than /64.
        """
        errors = self._errors(delta)
        items = []
        for text in prefixes:
            network = ipaddress.ip_network(text, strict=False)
            family = _IPV4 if network.version == 4 else _IPV6
            if network.prefixlen > _LONGEST[family]:
                raise ValueError(f"{text} is longer than /64, the longest prefix that is counted")
            first_bytes = network.network_address.packed.ljust(8, b"\0")[:8]
            bits = np.frombuffer(first_bytes, ">i8").astype(np.int64)
            values = self._values(family, bits, network.prefixlen)
            items += _items(family, bits, network.prefixlen, values, errors)
        return items

    def heavy(
        self,
        threshold: float,
        *,
        delta: float = 0.05,
        longest: tuple[int, int] = _LONGEST,
        limit: int = 1024,
    ) -> Ranking:
        """The prefixes of every length whose sum reaches `threshold`: IPv4 first, shortest first.

        Each has its own interval. `longest` is the length at which to stop, for IPv4 and for IPv6.
        At most `limit` prefixes of one length are listed. If more reach the threshold, the largest
        are kept, and the ranking's floor is above the threshold.
        """
        errors = self._errors(delta)
        items = []
        floor = threshold
        for family in (_IPV4, _IPV6):
            bits = np.zeros(1, np.int64)
            for length in range(min(longest[family], _LONGEST[family]) + 1):
                if length:
                    # Only the two halves of a heavy prefix can be heavy.
                    bits = np.concatenate([bits, bits | (np.int64(1) << (64 - length))])
                values = self._values(family, bits, length)
                kept = np.flatnonzero((values >= threshold) & (values > 0))
                if not len(kept):
                    break
                kept = kept[np.argsort(-values[kept], kind="stable")]
                if len(kept) > limit:
                    floor = max(floor, float(values[kept[limit]]))
                    kept = kept[:limit]
                bits = bits[kept]
                items += _items(family, bits, length, values[kept], errors)
        return Ranking(items, floor)

    @abstractmethod
    def _values(self, family: int, bits: Array, length: int) -> Array:
        """The sums of these prefixes, which all have one family and one length."""

    def _errors(self, delta: float) -> list[float]:
        """How much too high a sum may be, for a prefix that covers 1, 2, 4 and 8 counters."""
        return [0.0] * _STEP


class PrefixSums(_PrefixReader, Sketch, kind="prefix_sums"):
    """Estimates the sum of any IP prefix, and finds the heavy prefixes of every length.

    It counts IPv4 prefixes up to /32 and IPv6 prefixes up to /64. An integer key below 2**32 is
    read as an IPv4 address, and a key that is a prefix as its first address. Other keys are
    ignored. Updates may be negative, but the bounds need each address's sum to be at least zero.

    This is a Count-Min sketch of the prefixes of every fourth length. The 16 prefixes that share a
    parent get 16 neighbouring counters, so the lengths in between are sums of 2, 4 or 8 counters.
    An estimate is never too low, and so no heavy prefix is missed.

    Parameters:
        of: The axis that holds the addresses: "rows" or "cols".
        epsilon: The mean error of a prefix whose length is a multiple of four is below this share
            of the total. Each bit less doubles that bound.
        seed: Chooses the hash functions. Sketches merge only if their seeds are equal.

    Example:
        >>> hosts = Keys.addresses(["10.0.0.1", "10.0.3.9", "2001:db8::1"])
        >>> sums = PrefixSums("rows").update(hosts, [0, 0, 0], [5, 7, 1])
        >>> sums.query(["10.0.0.0/22"])[0].value
        12.0
        >>> sums.heavy(10).items[-1].key
        '10.0.0.0/22'

    Source: Cormode and Muthukrishnan, "An improved data stream summary", 2005.
    """

    DEFAULT_EPSILON = 0.001

    _settings = Settings(of=str, width=int, seed=int)

    def __init__(
        self,
        of: Literal["rows", "cols"] = "cols",
        *,
        epsilon: float = DEFAULT_EPSILON,
        seed: int = 1,
    ) -> None:
        check_accuracy(epsilon, 0.5)
        width = 1 << math.ceil(math.log2(16 / epsilon))
        if width > 1 << _BITS_PER_ROW:
            raise ValueError(f"epsilon must be at least 0.00002 for prefixes, not {epsilon}")
        super().__init__(of=of, width=width, seed=seed)
        self._check()

    def has_negative_sums(self) -> bool:
        """Whether some address is known to have a negative sum. Then the bounds do not hold."""
        return any(array.min() < 0 for array in self._arrays.values())

    def _layout(self) -> Layout:
        width = power_of_two("width", self._shape["width"])
        if not 1 << _STEP <= width <= 1 << _BITS_PER_ROW:
            raise ValueError(f"rows of {width} counters cannot count prefixes")
        return {
            "direct": ((2, 1 << _DIRECT_BITS), np.float64),
            "counters": ((_DEPTH, width), np.float64),
        }

    def _check(self) -> None:
        check_keyed(self, ("rows", "cols"))

    def _tables(self) -> tuple[Array, Array, Array]:
        """The kernels' first arguments. The last is a random number for each family and length."""
        salts = coefficients(self._shape["seed"], "prefix_sums", 2 * 65).reshape(2, 65)
        return self._arrays["direct"], self._arrays["counters"], salts

    def _update(self, updates: Updates) -> None:
        keys = updates.rows if self._shape["of"] == "rows" else updates.cols
        _add(*self._tables(), *_addresses(keys), updates.values)

    def _values(self, family: int, bits: Array, length: int) -> Array:
        values = np.empty(len(bits))
        _read(*self._tables(), family, bits, length, values)
        return values

    def _errors(self, delta: float) -> list[float]:
        # What other prefixes add to a prefix's counters is like the content of counters that are
        # chosen at random. The estimate is too high by some amount only if all rows are.
        counters = self._arrays["counters"]
        errors = []
        for _ in range(_STEP):
            rank = counters.size - 1 - int(delta ** (1 / _DEPTH) * counters.size)
            errors.append(max(0.0, float(np.partition(counters, rank, axis=None)[rank])))
            counters = counters[:, ::2] + counters[:, 1::2]
        return errors


class ExactPrefixSums(_PrefixReader):
    """Answers like `PrefixSums`, with no error, from keys and their sums.

    Parameters:
        keys, values: As `ExactMatrix.sums` returns them. A key may occur more than once.

    Example:
        >>> import numpy as np
        >>> sums = ExactPrefixSums(Keys.addresses(["10.0.0.1", "10.0.3.9"]), np.array([5.0, 7.0]))
        >>> sums.query(["10.0.0.0/23"])[0].value
        5.0
    """

    def __init__(self, keys: Keys, values: Array) -> None:
        families, bits = _addresses(keys)
        self._has_negative_sums = bool((values[families != _NO_ADDRESS] < 0).any())
        self._sorted_bits = []
        self._running_sums = []
        for family in (_IPV4, _IPV6):
            members = families == family
            unsigned = bits[members].view(np.uint64)
            order = np.argsort(unsigned)
            self._sorted_bits.append(unsigned[order])
            self._running_sums.append(np.append(0.0, np.cumsum(values[members][order])))

    def has_negative_sums(self) -> bool:
        """Whether some address has a negative value. Then `heavy` may miss prefixes."""
        return self._has_negative_sums

    def _values(self, family: int, bits: Array, length: int) -> Array:
        first = bits.view(np.uint64)
        last = first | np.uint64((1 << (64 - length)) - 1)
        starts = np.searchsorted(self._sorted_bits[family], first, "left")
        ends = np.searchsorted(self._sorted_bits[family], last, "right")
        values: Array = self._running_sums[family][ends] - self._running_sums[family][starts]
        return values


def _items(family: int, bits: Array, length: int, values: Array, errors: list[float]) -> list[Item]:
    error = errors[-length % _STEP] if length > _DIRECT_BITS else 0.0
    items = []
    for first, value in zip(bits.view(np.uint64).tolist(), values.tolist(), strict=True):
        if family == _IPV6:
            key = f"{ipaddress.IPv6Address(first << 64)}/{length}"
        else:
            key = f"{ipaddress.IPv4Address(first >> 32)}/{length}".removesuffix("/32")
        items.append(Item(key, value, min(value, max(0.0, value - error)), value))
    return items


def _addresses(keys: Keys) -> tuple[Array, Array]:
    """The family and the first 64 bits of each key."""
    families = np.empty(len(keys), np.uint8)
    bits = np.empty(len(keys), np.int64)
    data, starts, _ = keys.spans()
    _read_addresses(data, np.ascontiguousarray(starts), families, bits)
    return families, bits


@inlined
def _big_endian(data: Array, start: int, count: int) -> int:
    """`count` bytes as the upper bytes of an int64."""
    word = np.int64(0)
    for i in range(count):
        word |= np.int64(data[np.uint64(start + i)]) << (56 - 8 * i)
    return word  # type: ignore[return-value]


@kernel
def _read_addresses(data: Array, starts: Array, families: Array, bits: Array) -> None:
    for i in range(len(starts)):
        start = starts[i]
        families[i] = _NO_ADDRESS
        bits[i] = 0
        if data[start] == ADDRESS:
            # An IPv4 address is stored after ten bytes of 0x00 and two of 0xFF.
            if load_word(data, start + 1) == 0 and load_word(data, start + 5) == -1 << 48:
                families[i] = _IPV4
                bits[i] = _big_endian(data, start + 13, 4)
            else:
                families[i] = _IPV6
                bits[i] = _big_endian(data, start + 1, 8)
        elif data[start] == INDEX and 0 <= load_word(data, start + 1) < 1 << 32:
            families[i] = _IPV4
            bits[i] = np.int64(load_word(data, start + 1)) << 32


@inlined
def _parent_hash(salts: Array, family: int, bits: int, length: int) -> int:
    """A hash of the prefix that is one step shorter than `length`."""
    return _scramble(_top(bits, 64 - length + _STEP) ^ salts[family, length])


@inlined
def _counter(parent_hash: int, child: int, row: int, width: int) -> np.uint64:
    """The place in a row of one of a parent's 16 children."""
    return np.uint64(((parent_hash >> (row * _BITS_PER_ROW)) ^ child) & (width - 1))


@kernel
def _add(
    direct: Array, counters: Array, salts: Array, families: Array, bits: Array, values: Array
) -> None:
    width = counters.shape[1]
    for i in range(len(values)):
        family = families[i]
        if family == _NO_ADDRESS:
            continue
        address = bits[i]
        value = values[i]
        direct[family, _top(address, 64 - _DIRECT_BITS)] += value
        for length in range(_DIRECT_BITS + _STEP, 33 if family == _IPV4 else 65, _STEP):
            parent_hash = _parent_hash(salts, family, address, length)
            child = (address >> (64 - length)) & 15
            for row in range(_DEPTH):
                counters[row, _counter(parent_hash, child, row, width)] += value


@kernel
def _read(
    direct: Array, counters: Array, salts: Array, family: int, bits: Array, length: int, out: Array
) -> None:
    width = counters.shape[1]
    for i in range(len(bits)):
        address = bits[i]
        first = _top(address, 64 - _DIRECT_BITS)
        least = 0.0
        for place in range(first, first + (1 << max(0, _DIRECT_BITS - length))):
            least += direct[family, place]
        # A prefix holds no more than any shorter prefix around it, so each step can only lower it.
        for counted in range(_DIRECT_BITS + _STEP, length + _STEP, _STEP):
            parent_hash = _parent_hash(salts, family, address, counted)
            first = (address >> (64 - counted)) & 15
            total = 0.0
            for child in range(first, first + (1 << max(0, counted - length))):
                smallest = np.inf
                for row in range(_DEPTH):
                    smallest = min(
                        smallest, counters[row, _counter(parent_hash, child, row, width)]
                    )
                total += smallest
            least = min(least, total)
        out[i] = least
