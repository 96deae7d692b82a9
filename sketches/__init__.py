"""Small, mergeable summaries of matrices too large to store.

The names exported here are the public interface; docs/library.md is its manual.
"""

from sketches._anomaly.culprits import Culprit
from sketches._anomaly.detector import AnomalyDetector, Verdict
from sketches._anomaly.readings import KeyProfile
from sketches._approximate_counter import ApproximateCounter
from sketches._base import Sketch
from sketches._change import Change, top_changes
from sketches._count_sketch import CountSketch
from sketches._distinct import DistinctKeys
from sketches._errors import CorruptSketchError, MismatchedSketchError, NewerFormatError
from sketches._exact import ExactMatrix
from sketches._keyed_low_rank import KeyedLowRank
from sketches._keyed_product import KeyedProduct
from sketches._keys import Keys
from sketches._least_squares import Fit
from sketches._low_rank import Factors, LowRank, SketchCur
from sketches._min_hash import MinHash, shingles
from sketches._principal_axes import Axes, PrincipalAxes
from sketches._product import Product, ProductEstimate
from sketches._projection import Projection
from sketches._rank import Rank
from sketches._regression import Regression
from sketches._results import Interval, Item, Ranking
from sketches._schatten import SchattenNorm
from sketches._structure import Component, Loading, Structure
from sketches._top_fans import TopFans
from sketches._top_keys import TopKeys
from sketches._totals import Totals
from sketches._updates import Updates
from sketches._weighted_sample import Draw, WeightedSample

__all__ = [
    "AnomalyDetector",
    "ApproximateCounter",
    "Axes",
    "Change",
    "Component",
    "CorruptSketchError",
    "CountSketch",
    "Culprit",
    "DistinctKeys",
    "Draw",
    "ExactMatrix",
    "Factors",
    "Fit",
    "Interval",
    "Item",
    "KeyProfile",
    "KeyedLowRank",
    "KeyedProduct",
    "Keys",
    "Loading",
    "LowRank",
    "MinHash",
    "MismatchedSketchError",
    "NewerFormatError",
    "PrincipalAxes",
    "Product",
    "ProductEstimate",
    "Projection",
    "Rank",
    "Ranking",
    "Regression",
    "SchattenNorm",
    "Sketch",
    "SketchCur",
    "Structure",
    "TopFans",
    "TopKeys",
    "Totals",
    "Updates",
    "Verdict",
    "WeightedSample",
    "shingles",
    "top_changes",
]
