"""Every sketch as a plain, picklable object, with the parameters and defaults of its commands."""

import types as _types
from collections import abc as _abc

from sketchd.runtime import base as _base
from sketchd.runtime.answers import Estimate, Prediction, RollupRow, Statistics, TopItem
from sketchd.runtime.base import Sketch, from_bytes
from sketchd.sketches._classifiers.text import NaiveBayes, Rocchio
from sketchd.sketches._distinct.estimates import Overlap
from sketchd.sketches._distinct.flajolet_martin import FlajoletMartin
from sketchd.sketches._distinct.hyperloglog import HyperLogLog
from sketchd.sketches._distinct.window_distinct import WindowDistinct
from sketchd.sketches._frequency.countmin import CountMin
from sketchd.sketches._frequency.topk import TopK
from sketchd.sketches._frequency.window_topk import WindowTopK
from sketchd.sketches._membership.bloom import BloomFilter
from sketchd.sketches._membership.counting_bloom import CountingBloomFilter
from sketchd.sketches._membership.cuckoo import CuckooFilter
from sketchd.sketches._membership.window_bloom import WindowBloomFilter
from sketchd.sketches._numeric.ams import AmsMoments
from sketchd.sketches._numeric.ddsketch import DDSketch
from sketchd.sketches._numeric.dgim import Dgim
from sketchd.sketches._numeric.tdigest import TDigest
from sketchd.sketches._numeric.window_stats import WindowStats
from sketchd.sketches._partial import PartialDump as _PartialDump
from sketchd.sketches._rollup.rollup import Rollup
from sketchd.sketches._samples.keyed import KeyedSample
from sketchd.sketches._samples.reservoir import Reservoir

__all__ = [
    "FAMILIES",
    "AmsMoments",
    "BloomFilter",
    "CountMin",
    "CountingBloomFilter",
    "CuckooFilter",
    "DDSketch",
    "Dgim",
    "Estimate",
    "FlajoletMartin",
    "HyperLogLog",
    "KeyedSample",
    "NaiveBayes",
    "Overlap",
    "Prediction",
    "Reservoir",
    "Rocchio",
    "Rollup",
    "RollupRow",
    "Sketch",
    "Statistics",
    "TDigest",
    "TopItem",
    "TopK",
    "WindowBloomFilter",
    "WindowDistinct",
    "WindowStats",
    "WindowTopK",
    "from_bytes",
]

_base.FAMILIES.update(
    (kind.family, kind)
    for kind in map(globals().get, __all__)
    if isinstance(kind, type) and issubclass(kind, Sketch) and kind.family
)
FAMILIES: _abc.Mapping[str, type[Sketch]] = _types.MappingProxyType(dict(_base.FAMILIES))
# It loads as they do, but is no family.
_base.FAMILIES[_PartialDump.family] = _PartialDump

# Users' pickles then name this module, and no private one.
for _named in (Estimate, Overlap, Prediction, RollupRow, Statistics, TopItem, from_bytes):
    _named.__module__ = __name__
