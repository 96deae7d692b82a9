"""Small, mergeable summaries of matrices too large to store.

Three modules are public: this one, `sketches.multipass`, and `sketches.core` for extending the
package. All other modules are private. docs/library.md is the manual.
"""

from sketches.anomaly._baseline import Comparisons
from sketches.anomaly._culprits import Culprit
from sketches.anomaly._detector import AnomalyDetector, Verdict
from sketches.anomaly._event_sample import EventSample
from sketches.anomaly._features import KeyProfile
from sketches.anomaly._incident_detector import IncidentDetector
from sketches.anomaly._incident_rules import FixedThreshold, IncidentReport, IncidentRules
from sketches.anomaly._judging import Judgement
from sketches.anomaly._traffic import TrafficWindow
from sketches.core._base import Sketch
from sketches.core._errors import CorruptSketchError, MismatchedSketchError, NewerFormatError
from sketches.core._exact import ExactMatrix
from sketches.core._exports import export_classes
from sketches.core._keys import Key, Keys
from sketches.core._results import Interval, Item, Ranking
from sketches.core._structure import Component, Loading, Structure
from sketches.core._updates import Of, Updates
from sketches.frequency._approximate_counter import ApproximateCounter
from sketches.frequency._candidates import Candidates
from sketches.frequency._change import Change, top_changes
from sketches.frequency._count_sketch import CountSketch
from sketches.frequency._distinct import DistinctKeys
from sketches.frequency._heavy_prefixes import HeavyPrefix, hierarchical_heavy_hitters
from sketches.frequency._min_hash import MinHash, shingles
from sketches.frequency._prefix_sums import ExactPrefixSums, PrefixSums
from sketches.frequency._top_fans import TopFans
from sketches.frequency._top_keys import TopKeys
from sketches.frequency._totals import Totals
from sketches.frequency._weighted_sample import Draw, WeightedSample
from sketches.linalg._keyed_low_rank import KeyedLowRank
from sketches.linalg._keyed_product import KeyedProduct
from sketches.linalg._least_squares import Fit
from sketches.linalg._low_rank import Factors, LowRank, SketchCur
from sketches.linalg._principal_axes import Axes, PrincipalAxes
from sketches.linalg._product import Product, ProductEstimate
from sketches.linalg._projection import Projection, ProjectionForm
from sketches.linalg._rank import Rank
from sketches.linalg._regression import Regression
from sketches.linalg._schatten import SchattenMethod, SchattenNorm

__all__ = [
    "AnomalyDetector",
    "ApproximateCounter",
    "Axes",
    "Candidates",
    "Change",
    "Comparisons",
    "Component",
    "CorruptSketchError",
    "CountSketch",
    "Culprit",
    "DistinctKeys",
    "Draw",
    "EventSample",
    "ExactMatrix",
    "ExactPrefixSums",
    "Factors",
    "Fit",
    "FixedThreshold",
    "HeavyPrefix",
    "IncidentDetector",
    "IncidentReport",
    "IncidentRules",
    "Interval",
    "Item",
    "Judgement",
    "Key",
    "KeyProfile",
    "KeyedLowRank",
    "KeyedProduct",
    "Keys",
    "Loading",
    "LowRank",
    "MinHash",
    "MismatchedSketchError",
    "NewerFormatError",
    "Of",
    "PrefixSums",
    "PrincipalAxes",
    "Product",
    "ProductEstimate",
    "Projection",
    "ProjectionForm",
    "Rank",
    "Ranking",
    "Regression",
    "SchattenMethod",
    "SchattenNorm",
    "Sketch",
    "SketchCur",
    "Structure",
    "TopFans",
    "TopKeys",
    "Totals",
    "TrafficWindow",
    "Updates",
    "Verdict",
    "WeightedSample",
    "hierarchical_heavy_hitters",
    "shingles",
    "top_changes",
]

export_classes(__name__)
