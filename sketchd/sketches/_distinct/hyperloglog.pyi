from typing import Literal, overload

from sketchd.runtime.answers import Estimate
from sketchd.sketches._distinct.base import DistinctSketch

REGISTER_VARIANCE: float

class HyperLogLog(DistinctSketch):
    def __init__(self, *, error: float = 0.008, seed: int = 0) -> None: ...
    @overload
    def count(self, *, bounds: Literal[False] = False) -> int: ...
    @overload
    def count(self, *, bounds: Literal[True]) -> Estimate[int]: ...
