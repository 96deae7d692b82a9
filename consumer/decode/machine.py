"""Byte-level operations for the scanners. NUMBA_BOUNDSCHECK=1 checks each access to an array."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from consumer.config import groups
from sketches import _jit, _keys, _updates
from sketches._jit import _OPTIONS, Array, load_word

_Function = TypeVar("_Function", bound=Callable[..., Any])

#: The bytes that `find_any` looks at in one step.
LANES = 16


@cache
def _sources_digest() -> str:
    borrowed = (Path(inspect.getfile(module)) for module in (groups, _jit, _keys, _updates))
    paths = [*sorted(Path(__file__).parent.rglob("*.py")), *borrowed]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def kernel(function: _Function) -> _Function:
    """A loop that Python calls, whose cached code is dropped when any source of it changes.

    numba watches only the kernel's own file, so after an upgrade it would run old routines.
    """
    compiled = _jit.kernel(function)
    if index := getattr(cast(Any, compiled)._cache, "_cache_file", None):
        index._source_stamp = _sources_digest()
    return compiled


def routine(function: _Function, *, inline: bool = False) -> _Function:
    """A function that only kernels call, compiled once however many constants it is called with."""
    options = {**_OPTIONS, "no_cpython_wrapper": True, "no_rewrites": True, "forceinline": inline}
    compiled = numba.njit(**options)(function)
    template = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: template(tuple(map(types.unliteral, args)), kws)
    return cast(_Function, compiled)


def inlined(function: _Function) -> _Function:
    """A routine on a hot path, which becomes part of its caller."""
    return routine(function, inline=True)


if TYPE_CHECKING:

    def byte(data: Array, at: int) -> int: ...
    def peek(data: Array, at: int, end: int) -> int: ...
    def smaller(one: int, other: int) -> int: ...
    def swap_bytes(word: int) -> int: ...
    def as_float(word: int) -> float: ...
    def find_any(data: Array, at: int, one: int, other: int, below: int) -> int: ...
    def differences(data: Array, at: int, other: int) -> int: ...
    def fused_multiply_add(a: float, b: float, c: float) -> float: ...
    def c_strtod(text: Array) -> float: ...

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
        """data[at] as an int64, without the cost of allowing negative indices."""

        def generate(context, builder, signature, arguments):
            address = _address(context, builder, signature, arguments, 1, _BYTE)
            return builder.zext(builder.load(address), _WORD)

        return types.int64(data, types.int64), generate

    @intrinsic
    def peek(_context, data, at, end):
        """data[at], or -1 from `end` on."""

        def generate(context, builder, signature, arguments):
            result = cgutils.alloca_once_value(builder, _WORD(-1))
            with builder.if_then(builder.icmp_signed("<", *arguments[1:]), likely=True):
                address = _address(context, builder, signature, arguments, 1, _BYTE)
                builder.store(builder.zext(builder.load(address), _WORD), result)
            return builder.load(result)

        return types.int64(data, types.int64, types.int64), generate

    @intrinsic
    def smaller(_context, one, other):
        """min, which numba would take a fifth of a second to compile."""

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
        """A bit for each of LANES bytes from `at`, set if it is `one`, `other` or under `below`."""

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
        """A bit for each of 2 × LANES bytes, set if they differ between two places."""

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
        """The C library's correctly rounded value of zero-terminated text."""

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
