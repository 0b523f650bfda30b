from typing_extensions import disjoint_base

from sketchd.runtime.base import Sketch
from sketchd.sketches._rollup.kinds import Kind

OTHER: bytes

@disjoint_base
class Grid(Sketch):
    @property
    def _kind(self) -> Kind: ...
    @property
    def _every(self) -> int: ...
