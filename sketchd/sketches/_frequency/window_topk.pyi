from typing import Literal, overload

from typing_extensions import disjoint_base

from sketchd.runtime.answers import Estimate, TopItem
from sketchd.runtime.base import _Item, _Items
from sketchd.runtime.window import Windowed, _Clock

SMALLEST_ERROR: float

@disjoint_base
class WindowTopK(Windowed):
    def __init__(
        self,
        *,
        window: int | None = None,
        seconds: float | None = None,
        clock: _Clock | None = None,
        error: float = 0.005,
        seed: int = 0,
    ) -> None: ...
    def add(self, items: _Item | _Items, *, now: float | None = None) -> int: ...
    def _count(self, value: object, cutoff: int) -> Estimate[int]: ...
    def _top(self, count: object, cutoff: int) -> list[tuple[bytes, int, int, int]]: ...
    @overload
    def count(
        self,
        item: _Item,
        last: float | None = None,
        *,
        bounds: Literal[False] = False,
        now: float | None = None,
    ) -> int: ...
    @overload
    def count(
        self,
        item: _Item,
        last: float | None = None,
        *,
        bounds: Literal[True],
        now: float | None = None,
    ) -> Estimate[int]: ...
    def top(
        self, count: int = 10, last: float | None = None, *, now: float | None = None
    ) -> list[TopItem]: ...
