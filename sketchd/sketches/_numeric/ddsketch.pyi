from typing_extensions import disjoint_base

from sketchd.sketches._numeric.quantiles import Quantiles

@disjoint_base
class DDSketch(Quantiles):
    def __init__(self, *, error: float = 0.01, seed: int = 0) -> None: ...
    @property
    def _most_bytes(self) -> int: ...
    @property
    def sum(self) -> float: ...
