from collections.abc import Iterable
from typing import Literal, Self, overload

from typing_extensions import disjoint_base

from sketchd.runtime.answers import Estimate
from sketchd.runtime.base import Sketch, _Item, _Items
from sketchd.sketches._distinct.estimates import Overlap

@disjoint_base
class DistinctSketch(Sketch):
    def add(self, items: _Item | _Items) -> bool: ...
    @overload
    def count_union(self, others: Iterable[Self], *, bounds: Literal[False] = False) -> int: ...
    @overload
    def count_union(self, others: Iterable[Self], *, bounds: Literal[True]) -> Estimate[int]: ...
    def overlap(self, other: Self) -> Overlap: ...
