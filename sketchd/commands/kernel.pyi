from collections.abc import Callable
from typing import Any, final

from sketchd.commands.actions import Action
from sketchd.commands.arguments import Value
from sketchd.commands.context import Context
from sketchd.errors import SketchError
from sketchd.runtime.base import Sketch
from sketchd.runtime.recipe import Recipe
from sketchd.wire.replies import Reply

@final
class Kernel(Action):
    def __init__(
        self,
        kind: type[Sketch],
        op: int,
        shape: int,
        need: Callable[[Context, bytes], object],
        *,
        step: int = 1,
        lone_op: int | None = None,
        creates: Recipe[Any] | None = None,
        reads_empty: bool = False,
        options: Callable[[Context, list[Value]], Callable[[], Recipe[Any]] | None] | None = None,
        refusal: SketchError | int | None = None,
        ends_at_refusal: bool = False,
        making_counts: bool = False,
        reword: Callable[[SketchError, list[Value]], None] | None = None,
        flagged: Callable[..., Reply] | None = None,
    ) -> None: ...
    @property
    def kind(self) -> type[Sketch]: ...
