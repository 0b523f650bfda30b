from collections.abc import Callable
from typing import Any, final

from sketchd.runtime.base import Sketch
from sketchd.sketches._rollup.grid import Grid
from sketchd.sketches._rollup.selection import Calendar, Selection

@final
class Query:
    def __init__(self, grid: Grid, selection: Selection) -> None: ...
    def rows(
        self,
        by_group: bool,
        step: Calendar | int,
        top: int | None,
        ask: Callable[[Any], Any] | None,
        ask_work: int = 0,
        lends: bool = False,
    ) -> list[list[Any]]: ...
    def merged(self) -> Sketch: ...
    def delete(self) -> int: ...
