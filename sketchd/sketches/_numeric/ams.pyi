from typing import Literal, overload

from typing_extensions import disjoint_base

from sketchd.runtime.answers import Estimate
from sketchd.runtime.base import Sketch, _Item, _Items

MOST_VARIABLES: int

@disjoint_base
class AmsMoments(Sketch):
    def __init__(
        self, *, variables: int = 4096, groups: int = 8, seed: int | None = None
    ) -> None: ...
    def add(self, items: _Item | _Items) -> int: ...
    @overload
    def moment(self, order: int = 2, *, bounds: Literal[False] = False) -> int: ...
    @overload
    def moment(self, order: int = 2, *, bounds: Literal[True]) -> Estimate[int]: ...
