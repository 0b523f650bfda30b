from typing import Literal, TypeAlias, overload

from sketchd.runtime.answers import Estimate
from sketchd.sketches._distinct.base import DistinctSketch

_Method: TypeAlias = Literal["ml", "pcsa", "median"]

class FlajoletMartin(DistinctSketch):
    def __init__(self, *, bitmaps: int = 4096, seed: int = 0) -> None: ...
    @overload
    def count(self, *, method: _Method = "ml", bounds: Literal[False] = False) -> int: ...
    @overload
    def count(self, *, method: _Method = "ml", bounds: Literal[True]) -> Estimate[int]: ...
