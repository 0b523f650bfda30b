from collections.abc import Iterable
from typing import ClassVar, Self, overload

from typing_extensions import disjoint_base

from sketchd.runtime.base import Sketch, _Item, _Items

@disjoint_base
class CountMin(Sketch):
    _COUNT_UP: ClassVar[int]
    def __init__(
        self,
        *,
        error: float = 0.001,
        failure: float = 0.01,
        conservative: bool = False,
        width: int | None = None,
        depth: int | None = None,
        seed: int = 0,
    ) -> None: ...
    def add(self, items: _Item | _Items) -> int: ...
    @overload
    def increment(self, items: _Item, counts: int = 1) -> int: ...
    @overload
    def increment(self, items: _Items, counts: int | Iterable[int] = 1) -> list[int]: ...
    @overload
    def query(self, items: _Item) -> int: ...
    @overload
    def query(self, items: _Items) -> list[int]: ...
    @property
    def total(self) -> int: ...
    @property
    def error_bound(self) -> float: ...
    @classmethod
    def weighted_sum(cls, sketches: Iterable[CountMin], weights: Iterable[int]) -> Self: ...
