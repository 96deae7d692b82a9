"""Operations on bytes that the scanners need and Python has no operator for.

Each is written twice. The Python version says what it does, and runs under NUMBA_DISABLE_JIT=1.
The other version emits LLVM instructions. NUMBA_BOUNDSCHECK=1 checks their accesses to arrays too.
"""

from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sketches.core import Array, inlined, load_word

#: The bytes that `find_any` looks at in one step.
LANES = 16

if TYPE_CHECKING or numba.config.DISABLE_JIT:

    def _int64(value: Any) -> int:
        """A NumPy integer, which wraps around on overflow as compiled code does."""
        wrapped: Any = np.uint64(int(value) % 2**64).view(np.int64)
        return wrapped  # type: ignore[no-any-return]

    def _bit_mask(flags: Array) -> int:
        return _int64(sum(1 << int(place) for place in np.flatnonzero(flags)))

    def byte(data: Array, at: int) -> int:
        """data[at] as an int64, without the cost of allowing negative indices."""
        return _int64(data[at])

    def peek(data: Array, at: int, end: int) -> int:
        """data[at], or -1 from `end` on."""
        return _int64(data[at] if at < end else -1)

    def smaller(one: int, other: int) -> int:
        """The same as `min`, which numba would take a fifth of a second to compile."""
        return min(one, other)

    def swap_bytes(word: int) -> int:
        """The word with its eight bytes in reverse order."""
        return _int64(np.int64(_int64(word)).byteswap())

    def as_float(word: int) -> float:
        """The float64 that has the same bits as the word."""
        return np.int64(_int64(word)).view(np.float64)

    def find_any(data: Array, at: int, one: int, other: int, below: int) -> int:
        """A bit for each of LANES bytes from `at`, set if it is `one`, `other` or under `below`."""
        block = data[at + np.arange(LANES)]
        return _bit_mask((block == one & 0xFF) | (block == other & 0xFF) | (block < below & 0xFF))

    def differences(data: Array, at: int, other: int) -> int:
        """A bit for each of 2 × LANES bytes, set if they differ between two places."""
        steps = np.arange(2 * LANES)
        return _bit_mask(data[at + steps] != data[other + steps])

    def fused_multiply_add(a: float, b: float, c: float) -> float:
        """a * b + c, rounded once."""
        return float(Fraction(a) * Fraction(b) + Fraction(c))

    def c_strtod(text: Array) -> float:
        """The correctly rounded value of a number that is written as zero-terminated text."""
        return float(text.tobytes().partition(b"\0")[0])

else:
    _BYTE, _WORD = ir.IntType(8), ir.IntType(64)

    def _address(context, builder, signature, arguments, width, pointee):
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        at = arguments[1]
        if context.enable_boundscheck:
            for index in (at, builder.add(at, _WORD(width - 1))):
                cgutils.do_boundscheck(context, builder, index, array.nitems)
        return builder.bitcast(builder.gep(array.data, [at]), pointee.as_pointer())

    @intrinsic
    def byte(_context, data, at):
        def generate(context, builder, signature, arguments):
            address = _address(context, builder, signature, arguments, 1, _BYTE)
            return builder.zext(builder.load(address), _WORD)

        return types.int64(data, types.int64), generate

    @intrinsic
    def peek(_context, data, at, end):
        def generate(context, builder, signature, arguments):
            result = cgutils.alloca_once_value(builder, _WORD(-1))
            with builder.if_then(builder.icmp_signed("<", *arguments[1:]), likely=True):
                address = _address(context, builder, signature, arguments, 1, _BYTE)
                builder.store(builder.zext(builder.load(address), _WORD), result)
            return builder.load(result)

        return types.int64(data, types.int64, types.int64), generate

    @intrinsic
    def smaller(_context, one, other):
        def generate(_context, builder, _signature, arguments):
            return builder.select(builder.icmp_signed("<", *arguments), *arguments)

        return types.int64(types.int64, types.int64), generate

    @intrinsic
    def swap_bytes(_context, word):
        return types.int64(types.int64), lambda _c, builder, _s, words: builder.bswap(words[0])

    @intrinsic
    def as_float(_context, word):
        def generate(_context, builder, _signature, arguments):
            return builder.bitcast(arguments[0], ir.DoubleType())

        return types.float64(types.int64), generate

    @intrinsic
    def find_any(_context, data, at, one, other, below):
        def generate(context, builder, signature, arguments):
            vector = ir.VectorType(_BYTE, LANES)
            address = _address(context, builder, signature, arguments, LANES, vector)
            block = builder.load(address, align=1)
            lane = ir.IntType(32)
            found = ir.Constant(ir.VectorType(ir.IntType(1), LANES), None)
            for test, value in zip(("==", "==", "<"), arguments[2:], strict=True):
                single = builder.insert_element(vector(None), builder.trunc(value, _BYTE), lane(0))
                spread = builder.shuffle_vector(single, single, ir.VectorType(lane, LANES)(None))
                found = builder.or_(found, builder.icmp_unsigned(test, block, spread))
            return builder.zext(builder.bitcast(found, ir.IntType(LANES)), _WORD)

        return types.int64(data, *[types.int64] * 4), generate

    @intrinsic
    def differences(_context, data, at, other):
        def generate(context, builder, signature, arguments):
            width, blocks = 2 * LANES, []
            for place in arguments[1:]:
                where = arguments[0], place
                vector = ir.VectorType(_BYTE, width)
                address = _address(context, builder, signature, where, width, vector)
                blocks.append(builder.load(address, align=1))
            different = builder.icmp_unsigned("!=", *blocks)
            return builder.zext(builder.bitcast(different, ir.IntType(width)), _WORD)

        return types.int64(data, types.int64, types.int64), generate

    @intrinsic
    def fused_multiply_add(_context, a, b, c):
        shape = types.float64(*[types.float64] * 3)
        return shape, lambda _context, builder, _signature, numbers: builder.fma(*numbers)

    @intrinsic
    def c_strtod(_context, text):
        def generate(context, builder, signature, arguments):
            array = context.make_array(signature.args[0])(context, builder, arguments[0])
            pointer = array.data.type
            shape = ir.FunctionType(ir.DoubleType(), [pointer, pointer])
            function = cgutils.get_or_insert_function(builder.module, shape, "strtod")
            return builder.call(function, [array.data, pointer(None)])

        return types.float64(text), generate


@inlined
def load_bytes(data: Array, at: int, count: int) -> int:
    """The first eight, or fewer, of `count` bytes as a little-endian word."""
    if count >= 8:
        return load_word(data, at)
    if at + 8 <= len(data):
        return load_word(data, at) & ((1 << (8 * count)) - 1)
    word = 0
    while count > 0:
        count -= 1
        word = word << 8 | byte(data, at + count)
    return word
