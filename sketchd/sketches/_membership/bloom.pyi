from typing import final, overload

from typing_extensions import disjoint_base

from sketchd.runtime.base import Sketch, _Item, _Items

LARGEST: int

@disjoint_base
class BloomFilter(Sketch):
    def __init__(
        self,
        *,
        capacity: int = 1000,
        error: float = 0.01,
        growth: int = 2,
        bits: int | None = None,
        hashes: int | None = None,
        seed: int = 0,
    ) -> None: ...
    @overload
    def add(self, items: _Item) -> bool: ...
    @overload
    def add(self, items: _Items) -> list[bool]: ...
    @overload
    def contains(self, items: _Item) -> bool: ...
    @overload
    def contains(self, items: _Items) -> list[bool]: ...
    def _items(self) -> int: ...
    def _fullness(self) -> tuple[int, int, int]: ...
    def __contains__(self, item: _Item, /) -> bool: ...

@final
class Design: ...
