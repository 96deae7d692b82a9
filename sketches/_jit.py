"""How hot loops are compiled, and the machine operations that Python has no word for."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

Array = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])

PRIME = (1 << 61) - 1

# Without numba's runtime there is no reference counting, which makes calls between kernels free
# and compiling quicker. The price: a kernel cannot allocate, so its caller passes the outputs in.
_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile a loop that Python calls. The machine code is cached on disk where possible."""
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no writable cache directory
        return cast(_Function, numba.njit(**_OPTIONS)(function))
    # numba watches only the kernel's own file. After an upgrade that changed a subroutine or a
    # constant in another, it would go on running the old one.
    if index := getattr(getattr(compiled, "_cache", None), "_cache_file", None):
        folders = Path(__file__).parent, Path(function.__code__.co_filename).parent
        index._source_stamp = tuple(map(_digest_of_sources, folders))
    return cast(_Function, compiled)


@cache
def _digest_of_sources(folder: Path) -> str:
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()


def subroutine(function: _Function) -> _Function:
    """Compile a function that only kernels call."""
    return cast(_Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """A `subroutine` that is always compiled into its caller, whose constants then shape it."""
    options = {**_OPTIONS, "no_cpython_wrapper": True, "forceinline": True}
    return cast(_Function, numba.njit(**options)(function))


if TYPE_CHECKING:

    def multiply_add(a: int, b: int, c: int) -> int: ...
    def leading_zeros(word: int) -> int: ...
    def trailing_zeros(word: int) -> int: ...
    def load_word(data: Array, at: int) -> int: ...
    def store_word(data: Array, at: int, word: int) -> None: ...

else:

    @intrinsic
    def multiply_add(_context, a, b, c):
        """(a * b + c) mod PRIME, for arguments in [0, PRIME]."""

        def generate(_context, builder, _signature, arguments):
            wide, word = ir.IntType(128), ir.IntType(64)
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
        """The little-endian int64 in data[at : at + 8]."""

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
