from typing import Literal, overload

from typing_extensions import disjoint_base

from sketchd.runtime.answers import Estimate
from sketchd.runtime.base import _Item, _Items
from sketchd.runtime.window import Windowed, _Clock

MOST_BUCKETS: int

@disjoint_base
class Dgim(Windowed):
    def __init__(
        self,
        *,
        window: int | None = None,
        seconds: float | None = None,
        clock: _Clock | None = None,
        error: float | None = None,
        buckets: int | None = None,
        bits: int = 1,
        seed: int = 0,
    ) -> None: ...
    def add(self, items: _Item | _Items, *, now: float | None = None) -> int: ...
    def _count(self, cutoff: int) -> Estimate[int]: ...
    @overload
    def count(
        self, last: float | None = None, *, bounds: Literal[False] = False, now: float | None = None
    ) -> int: ...
    @overload
    def count(
        self, last: float | None = None, *, bounds: Literal[True], now: float | None = None
    ) -> Estimate[int]: ...
