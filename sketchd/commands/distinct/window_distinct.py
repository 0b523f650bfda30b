"""WD commands."""

from sketchd.commands.arguments import BOUNDS, ITEMS, KEY, Option, Value
from sketchd.commands.context import Context
from sketchd.commands.family import Family, bounded
from sketchd.commands.window import LAST, WINDOW, WINDOW_USAGE, read_span
from sketchd.runtime.batch import Op, Shape
from sketchd.sketches import WindowDistinct
from sketchd.wire.replies import Reply

wd = Family(
    WindowDistinct,
    "Sliding HyperLogLog: how many distinct items in the window?",
    promise="Unbiased, with a relative standard error of at most ERROR at every count and for"
    " every LAST. BOUNDS hold 95% of the time.",
    prefix="WD",
    headline="WDCOUNT BOUNDS",
)
wd.create(
    *WINDOW,
    Option("ERROR", "0.02"),
    usage=f"{WINDOW_USAGE} [ERROR 0.02]",
    summary="Make a count of the distinct items in a window.",
    example="WDCREATE online SECONDS 300",
)
wd.batch(
    "WDADD",
    ITEMS,
    Op.ADD,
    Shape.TOTAL,
    summary="Add items.",
    reply="the items seen so far",
    example="WDADD online alice bob alice",
)


@wd.command(
    "WDCOUNT",
    KEY,
    LAST,
    BOUNDS,
    summary="Count the distinct items in the window, or in its LAST k items or seconds.",
    reply="an integer; with BOUNDS, {estimate, low, high}",
    example="WDCOUNT online LAST 60 BOUNDS",
)
def count(context: Context, key: bytes, last: Value = None, bounds: bool = False) -> Reply:
    sketch, cutoff = read_span(context, key, WindowDistinct, last)
    return bounded(sketch._count(cutoff), bounds)
