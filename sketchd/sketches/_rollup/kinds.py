"""The families that can be a roll-up's cells, and what a roll-up must know about each."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sketchd.runtime.base import Sketch
from sketchd.sketches._distinct.flajolet_martin import FlajoletMartin
from sketchd.sketches._distinct.hyperloglog import HyperLogLog
from sketchd.sketches._frequency.countmin import CountMin
from sketchd.sketches._frequency.topk import TopK
from sketchd.sketches._numeric.ddsketch import DDSketch
from sketchd.sketches._numeric.tdigest import TDigest
from sketchd.sketches._samples.reservoir import Reservoir


@dataclass(frozen=True)
class Kind:
    sketch: type[Sketch]
    # From an empty one: the most bytes that it can grow to, apart from the text of long items.
    # It decides whether an add needs backups, and what a query is expected to cost.
    largest: Callable[[Any], float]
    numbers: bool = False  # it takes numbers, not items
    increments: bool = False  # it takes items with counts too
    fixed: bool = False  # it has its full size from the start
    rebuilds: bool = False  # a merge copies both sides
    ordered: bool = False  # the result of several merges depends on their order


KINDS = {
    kind.sketch.family: kind
    for kind in (
        Kind(HyperLogLog, lambda empty: 4500 + 0.53 / empty.parameters["error"] ** 2),
        Kind(FlajoletMartin, lambda empty: 4500 + 8 * empty.parameters["bitmaps"]),
        Kind(
            CountMin,
            lambda empty: 200 + 8 * empty.parameters["width"] * empty.parameters["depth"],
            increments=True,
            fixed=True,
        ),
        Kind(
            TopK,
            lambda empty: 400 + 112 * empty._status()["counters"],
            increments=True,
            rebuilds=True,
            ordered=True,
        ),
        Kind(
            TDigest,
            lambda empty: 3200 + 464 * empty.parameters["compression"],
            numbers=True,
            ordered=True,
        ),
        Kind(DDSketch, lambda empty: empty._most_bytes, numbers=True),
        Kind(
            Reservoir,
            lambda empty: 400 + 24 * empty.parameters["size"],
            rebuilds=True,
            ordered=True,
        ),
    )
}
