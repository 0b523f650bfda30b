"""What the window families' commands share: their CREATE options, LAST and TICK."""

from typing import TypeVar

from sketchd._text import show
from sketchd.commands.arguments import KEY, Arg, Option, Value
from sketchd.commands.context import Context
from sketchd.commands.table import Group
from sketchd.errors import WrongTypeError
from sketchd.runtime import numbers
from sketchd.runtime.window import Windowed
from sketchd.sketches import Sketch

W = TypeVar("W", bound=Windowed)

WINDOW = (Option("WINDOW", "1000000"), Option("SECONDS", "s"), Option("CLOCK", "server|event"))
WINDOW_USAGE = "[WINDOW 1000000 | SECONDS s [CLOCK server|event]]"
LAST = Option("LAST", "k")


def read_span(context: Context, key: bytes, kind: type[W], last: Value) -> tuple[W, int]:
    """The sketch, and the cutoff of its window or of the LAST part of it, as of now."""
    sketch = context.read(key, kind)
    return sketch, sketch._cutoff(last, context.now)


windows = Group("window", "Any window")


@windows.command(
    "TICK",
    KEY,
    Arg("unix-seconds", numbers.real),
    writes=True,
    summary="Move the clock of a window made with CLOCK event. A time in its past is ignored.",
    reply="the clock, in Unix seconds",
    example="TICK replayed 807256800",
)
def tick(context: Context, key: bytes, seconds: float) -> float:
    sketch = context.need(key, Sketch)
    if not isinstance(sketch, Windowed):
        raise WrongTypeError(f"{show(key)} holds {sketch.family}, and TICK needs a window")
    return sketch.tick(seconds)
