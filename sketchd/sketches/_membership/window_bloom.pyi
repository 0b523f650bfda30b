from typing import overload

from typing_extensions import disjoint_base

from sketchd.runtime.base import _Item, _Items
from sketchd.runtime.window import Windowed, _Clock

LARGEST: int

@disjoint_base
class WindowBloomFilter(Windowed):
    def __init__(
        self,
        *,
        window: int | None = None,
        seconds: float | None = None,
        clock: _Clock | None = None,
        capacity: int = 100_000,
        error: float = 0.01,
        seed: int = 0,
    ) -> None: ...
    @overload
    def add(self, items: _Item, *, now: float | None = None) -> bool: ...
    @overload
    def add(self, items: _Items, *, now: float | None = None) -> list[bool]: ...
    @overload
    def contains(self, items: _Item, *, now: float | None = None) -> bool: ...
    @overload
    def contains(self, items: _Items, *, now: float | None = None) -> list[bool]: ...
    def __contains__(self, item: _Item, /) -> bool: ...
