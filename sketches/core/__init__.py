"""The public interface for extending `sketches`, and for programs that manage many sketches.

- A new sketch: `Sketch`, `Composite`, `Layout`, `Settings` and `check_accuracy`.
- Its input: `Updates` and `Keys`. `MAX_VALUE` bounds the size of a value.
- Random numbers for each key: `hash_ids`, which gives `HASH_BITS` bits.
- Compiled loops: the decorators `kernel`, `subroutine` and `inlined`. Inside them, `load_word`,
  `store_word` and `trailing_zeros` are single instructions. `Array` is any NumPy array.
- Writing encoded keys directly: the tags `LABEL`, `INDEX` and `ADDRESS`, and the sizes
  `INDEX_BYTES`, `ADDRESS_BYTES` and `PAIR_HEADER`.
- Storing many sketches together: `pack_arrays`, `unpack_arrays`, `arrays_under`, `restore` and
  `spec_of`.

The modules inside this folder are private.
"""

from sketches.core._base import (
    Composite,
    Layout,
    Settings,
    Sketch,
    arrays_under,
    check_accuracy,
    restore,
    spec_of,
)
from sketches.core._hashing import HASH_BITS, hash_ids
from sketches.core._intrinsics import load_word, store_word, trailing_zeros
from sketches.core._kernels import Array, inlined, kernel, subroutine
from sketches.core._keys import ADDRESS, ADDRESS_BYTES, INDEX, INDEX_BYTES, LABEL, PAIR_HEADER, Keys
from sketches.core._storage import pack_arrays, unpack_arrays
from sketches.core._updates import MAX_VALUE, Updates

__all__ = [
    "ADDRESS",
    "ADDRESS_BYTES",
    "HASH_BITS",
    "INDEX",
    "INDEX_BYTES",
    "LABEL",
    "MAX_VALUE",
    "PAIR_HEADER",
    "Array",
    "Composite",
    "Keys",
    "Layout",
    "Settings",
    "Sketch",
    "Updates",
    "arrays_under",
    "check_accuracy",
    "hash_ids",
    "inlined",
    "kernel",
    "load_word",
    "pack_arrays",
    "restore",
    "spec_of",
    "store_word",
    "subroutine",
    "trailing_zeros",
    "unpack_arrays",
]
