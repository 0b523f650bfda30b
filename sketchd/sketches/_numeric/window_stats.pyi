from typing_extensions import disjoint_base

from sketchd.runtime.answers import Statistics
from sketchd.runtime.base import _Items
from sketchd.runtime.window import Windowed, _Clock

@disjoint_base
class WindowStats(Windowed):
    def __init__(
        self,
        *,
        window: int | None = None,
        seconds: float | None = None,
        clock: _Clock | None = None,
        error: float = 0.05,
        seed: int = 0,
    ) -> None: ...
    def add(self, items: float | _Items, *, now: float | None = None) -> int: ...
    def _get(self, cutoff: int) -> Statistics: ...
    def get(self, last: float | None = None, *, now: float | None = None) -> Statistics: ...
