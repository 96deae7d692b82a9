"""Processor operations that kernels need and Python has no operator for.

Each is written twice. The Python version says what it does, and runs under NUMBA_DISABLE_JIT=1.
The other version emits the LLVM instructions that a compiled kernel uses.
"""

from typing import TYPE_CHECKING, Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sketches.core._kernels import Array

#: All hashing is done modulo this Mersenne prime.
PRIME = (1 << 61) - 1

if TYPE_CHECKING or numba.config.DISABLE_JIT:
    # A NumPy integer wraps around on overflow, as compiled code does. A Python integer would grow.
    _int64: Any = np.int64

    def multiply_add(a: int, b: int, c: int) -> int:
        """(a * b + c) mod PRIME, for arguments from 0 to PRIME."""
        result: int = _int64((int(a) * int(b) + int(c)) % PRIME)
        return result

    def leading_zeros(word: int) -> int:
        """How many of the 64 bits lie above the highest bit that is set."""
        return 64 - (int(word) % 2**64).bit_length()

    def trailing_zeros(word: int) -> int:
        """How many of the 64 bits lie below the lowest bit that is set."""
        return (int(word) & -int(word)).bit_length() - 1 if word else 64

    def load_word(data: Array, at: int) -> int:
        """The little-endian int64 in the bytes data[at : at + 8]."""
        word: int = data[at + np.arange(8)].view("<i8")[0]
        return word

    def store_word(data: Array, at: int, word: int) -> None:
        """Write a little-endian int64 to the bytes data[at : at + 8]."""
        data[at + np.arange(8)] = list((int(word) % 2**64).to_bytes(8, "little"))

else:

    @intrinsic
    def multiply_add(_context, a, b, c):
        def generate(_context, builder, _signature, arguments):
            wide = ir.IntType(128)
            word = ir.IntType(64)
            a, b, c = arguments
            product = builder.mul(builder.zext(a, wide), builder.zext(b, wide))
            low = builder.and_(builder.trunc(product, word), word(PRIME))
            high = builder.trunc(builder.lshr(product, wide(61)), word)
            total = builder.add(builder.add(low, high), c)
            total = builder.add(builder.and_(total, word(PRIME)), builder.lshr(total, word(61)))
            over = builder.icmp_unsigned(">=", total, word(PRIME))
            return builder.select(over, builder.sub(total, word(PRIME)), total)

        return types.int64(types.int64, types.int64, types.int64), generate

    @intrinsic
    def leading_zeros(_context, word):
        def generate(_context, builder, _signature, arguments):
            return builder.ctlz(arguments[0], ir.IntType(1)(0))

        return types.int64(types.int64), generate

    @intrinsic
    def trailing_zeros(_context, word):
        def generate(_context, builder, _signature, arguments):
            return builder.cttz(arguments[0], ir.IntType(1)(0))

        return types.int64(types.int64), generate

    def _word_address(context, builder, signature, arguments):
        """NUMBA_BOUNDSCHECK=1 checks these accesses too."""
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        at = arguments[1]
        if context.enable_boundscheck:
            for index in (at, builder.add(at, at.type(7))):
                numba.core.cgutils.do_boundscheck(context, builder, index, array.nitems)
        return builder.bitcast(builder.gep(array.data, [at]), ir.IntType(64).as_pointer())

    @intrinsic
    def load_word(_context, data, at):
        def generate(context, builder, signature, arguments):
            return builder.load(_word_address(context, builder, signature, arguments), align=1)

        return types.int64(data, types.int64), generate

    @intrinsic
    def store_word(_context, data, at, word):
        def generate(context, builder, signature, arguments):
            address = _word_address(context, builder, signature, arguments)
            builder.store(arguments[2], address, align=1)
            return context.get_dummy_value()

        return types.none(data, types.int64, types.int64), generate
