"""Small, mergeable summaries of matrices too large to store.

The names exported here are the public interface; docs/library.md is its manual.
"""

from sketches._base import Sketch
from sketches._count_sketch import CountSketch
from sketches._distinct import DistinctKeys
from sketches._errors import CorruptSketchError, MismatchedSketchError, NewerFormatError
from sketches._exact import ExactMatrix
from sketches._keyed_low_rank import KeyedLowRank
from sketches._keys import Keys
from sketches._results import Interval, Item, Ranking
from sketches._structure import Component, Loading, Structure
from sketches._top_keys import TopKeys
from sketches._totals import Totals
from sketches._updates import Updates

__all__ = [
    "Component",
    "CorruptSketchError",
    "CountSketch",
    "DistinctKeys",
    "ExactMatrix",
    "Interval",
    "Item",
    "KeyedLowRank",
    "Keys",
    "Loading",
    "MismatchedSketchError",
    "NewerFormatError",
    "Ranking",
    "Sketch",
    "Structure",
    "TopKeys",
    "Totals",
    "Updates",
]
