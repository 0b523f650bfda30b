from collections.abc import Iterable
from typing import Any, ClassVar, Literal, overload

from typing_extensions import disjoint_base

from sketchd.runtime.answers import Estimate, TopItem
from sketchd.runtime.base import Sketch, _Item, _Items

LARGEST_K: int

@disjoint_base
class TopK(Sketch):
    _ADD_EXPELLING: ClassVar[int]
    _INCREMENT_EXPELLING: ClassVar[int]
    _LISTED: ClassVar[int]
    def __init__(
        self,
        *,
        k: int = 10,
        error: float | None = None,
        redis_shape: list[float] | None = None,
        seed: int = 0,
    ) -> None: ...
    def add(self, items: _Item | _Items) -> int: ...
    def increment(self, items: _Item | _Items, counts: int | Iterable[int] = 1) -> int: ...
    @overload
    def query(self, items: _Item, *, bounds: Literal[False] = False) -> int: ...
    @overload
    def query(self, items: _Items, *, bounds: Literal[False] = False) -> list[int]: ...
    @overload
    def query(self, items: _Item, *, bounds: Literal[True]) -> Estimate[int]: ...
    @overload
    def query(self, items: _Items, *, bounds: Literal[True]) -> list[Estimate[int]]: ...
    def top(self, count: int | None = None) -> list[TopItem]: ...
    def _rows(self, count: object = None, fields: int = 4) -> list[Any]: ...
    @property
    def total(self) -> int: ...
