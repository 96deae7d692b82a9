"""Compiles hot loops with numba, and caches their machine code on disk.

This is the only module that relies on numba's private attributes. pyproject.toml therefore allows
only the numba versions that tests/sketches/test_kernel_cache.py has passed with.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys
from numpy.typing import NDArray

from sketches.core._code_digest import code_digest

Array = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])

# `_nrt` turns off numba's reference counting. Calls between compiled functions then cost nothing,
# and compiling is quicker. In return a kernel cannot allocate: its caller passes the outputs in.
_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile a loop that Python calls. It releases the GIL, and cannot allocate arrays.

    It is compiled on its first call, and cached on disk if a cache folder is writable. It is
    compiled again when its code changes, or any function or constant that it uses.
    """
    if numba.config.DISABLE_JIT:
        return function
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # raised if no cache folder is writable
        compiled._cache = _KernelCache(function)
    return cast(_Function, compiled)


def subroutine(function: _Function) -> _Function:
    """Compile a function that only kernels and other subroutines call. Python cannot call it."""
    return _compile_subroutine(function, inline=False)


def inlined(function: _Function) -> _Function:
    """A `subroutine` whose code is copied into each caller. For short functions on a hot path."""
    return _compile_subroutine(function, inline=True)


def _compile_subroutine(function: _Function, inline: bool) -> _Function:
    if numba.config.DISABLE_JIT:
        return function
    options = {**_OPTIONS, "no_cpython_wrapper": True, "no_rewrites": True, "forceinline": inline}
    compiled = numba.njit(**options)(function)
    # numba would compile a separate copy for each constant that the function is called with.
    # Hiding the constants' values from it gives one copy, which saves much compile time.
    get_template = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: get_template(
        tuple(map(numba.types.unliteral, args)), kws
    )
    return cast(_Function, compiled)


class _KernelCache(FunctionCache):  # type: ignore[misc]
    """numba's disk cache, with a better test of whether cached code is out of date.

    numba only checks the file that defines the kernel. After a change to a subroutine or constant
    in another file, it would go on running the old machine code.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba calls this before it compiles or saves anything. The digest cannot be taken at
        # import, because a kernel may use names that are defined further down its module.
        function = self._py_func
        # numba's own file name holds a line number, which changes whenever a comment is added.
        name = f"{Path(function.__code__.co_filename).stem}.{function.__qualname__}"
        name = f"{name.replace('<locals>', 'locals')}.{sys.implementation.cache_tag}"
        if numba.config.BOUNDSCHECK:
            name += ".boundscheck"
        # `_compile_subroutine` is included for the compiler options that it uses.
        stamp = code_digest(function, _compile_subroutine)
        self._cache_file = IndexDataCacheFile(self.cache_path, name, stamp)
        # numba's own method would first import all that the compiler needs, which takes half a
        # second. Cached code needs only the runtime, and a compilation does the rest by itself.
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)
