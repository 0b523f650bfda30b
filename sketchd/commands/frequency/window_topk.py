"""WTOP commands."""

from sketchd.commands.arguments import BOUNDS, ITEMS, KEY, Arg, Option, Value
from sketchd.commands.context import Context
from sketchd.commands.family import Family, bounded
from sketchd.commands.window import LAST, WINDOW, WINDOW_USAGE, read_span
from sketchd.runtime.batch import Op, Shape
from sketchd.sketches import WindowTopK
from sketchd.wire.replies import Reply

wtop = Family(
    WindowTopK,
    "Window top-k: which items are the most frequent of late?",
    promise="The true count surely lies from low to high. In a window of items they are at most"
    " ERROR × WINDOW apart, for every LAST.",
    prefix="WTOP",
    headline="WTOPLIST COUNT 3",
)
wtop.create(
    *WINDOW,
    Option("ERROR", "0.005"),
    usage=f"{WINDOW_USAGE} [ERROR 0.005]",
    summary="Make a sketch of the most frequent items in a window.",
    example="WTOPCREATE trending WINDOW 100000",
)
wtop.batch(
    "WTOPADD",
    ITEMS,
    Op.ADD,
    Shape.TOTAL,
    summary="Add items.",
    reply="the items seen",
    example="WTOPADD trending /home /home /news",
)


@wtop.command(
    "WTOPLIST",
    KEY,
    Option("COUNT", "10"),
    LAST,
    summary="List the most frequent items of the window, or of its LAST k items or seconds.",
    reply="[item, estimate, low, high] rows, largest first",
    example="WTOPLIST trending COUNT 3 LAST 50000",
)
def list_top(context: Context, key: bytes, count: Value = 10, last: Value = None) -> Reply:
    sketch, cutoff = read_span(context, key, WindowTopK, last)
    return sketch._top(count, cutoff)


@wtop.command(
    "WTOPCOUNT",
    KEY,
    Arg("item"),
    LAST,
    BOUNDS,
    summary="Ask how often an item is in the window, or in its LAST k items or seconds.",
    reply="an integer; with BOUNDS, {estimate, low, high}",
    example="WTOPCOUNT trending /home BOUNDS",
)
def count_item(
    context: Context, key: bytes, item: Value, last: Value = None, bounds: bool = False
) -> Reply:
    sketch, cutoff = read_span(context, key, WindowTopK, last)
    return bounded(sketch._count(item, cutoff), bounds)
