"""Algorithms that read their input more than once, or need it in order.

Each takes a source: a list of `Updates`, or a function that starts a new pass over them.
docs/replay.md is the manual.
"""

from sketches.core._exports import export_classes
from sketches.multipass._cur import Cur, cur
from sketches.multipass._factors import KeyedFactors
from sketches.multipass._low_rank import low_rank
from sketches.multipass._max_cut import Cut, max_cut
from sketches.multipass._order import OutOfOrderError
from sketches.multipass._passes import Source, SourceChangedError
from sketches.multipass._product import ProductFactors, rounded_product, sampled_product
from sketches.multipass._rank import exact_rank
from sketches.multipass._schatten import schatten_norm
from sketches.multipass._sparsify import Sparsified, sparsify
from sketches.multipass._top import exact_top

__all__ = [
    "Cur",
    "Cut",
    "KeyedFactors",
    "OutOfOrderError",
    "ProductFactors",
    "Source",
    "SourceChangedError",
    "Sparsified",
    "cur",
    "exact_rank",
    "exact_top",
    "low_rank",
    "max_cut",
    "rounded_product",
    "sampled_product",
    "schatten_norm",
    "sparsify",
]

export_classes(__name__)
