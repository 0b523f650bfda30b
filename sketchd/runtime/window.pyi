from datetime import datetime
from typing import Any, Literal, TypeAlias

from typing_extensions import disjoint_base

from sketchd.runtime.base import Sketch

_Clock: TypeAlias = Literal["server", "event"]

NO_TIME: int
SECOND: int
LONGEST: int
LATEST: int

@disjoint_base
class Windowed(Sketch):
    def _window_status(self, cutoff: int) -> dict[str, Any]: ...
    def _now(self, now: float | None) -> int: ...
    def _cutoff(self, last: object, now: int) -> int: ...
    def _describe(self, now: int) -> dict[str, Any]: ...
    def describe(self, *, now: float | None = None) -> dict[str, Any]: ...
    def tick(self, seconds: float | datetime) -> float: ...
