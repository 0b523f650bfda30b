"""WSTAT commands."""

from sketchd.commands.arguments import KEY, Many, Option, Value
from sketchd.commands.context import Context
from sketchd.commands.family import Family, Takes
from sketchd.commands.window import LAST, WINDOW, WINDOW_USAGE, read_span
from sketchd.runtime.batch import Op, Shape
from sketchd.sketches import WindowStats
from sketchd.wire.replies import Reply

wstat = Family(
    WindowStats,
    "Window statistics: what are the mean and the spread of the window?",
    promise="For every stream and every LAST, the variance is off by at most ERROR times the truth,"
    " and the mean by ERROR/2 standard deviations. The count is exact in a window of items, and"
    " within ERROR/2 in a window of seconds.",
    prefix="WSTAT",
    takes=Takes.NUMBER,
    headline="WSTATGET",
)
wstat.create(
    *WINDOW,
    Option("ERROR", "0.05"),
    usage=f"{WINDOW_USAGE} [ERROR 0.05]",
    summary="Make a sketch of a window's count, sum, mean and standard deviation.",
    example="WSTATCREATE response-times SECONDS 60",
)
wstat.batch(
    "WSTATADD",
    Many("number"),
    Op.ADD,
    Shape.TOTAL,
    summary="Add finite numbers.",
    reply="the values seen so far",
    example="WSTATADD response-times 12.5 9 31",
)


@wstat.command(
    "WSTATGET",
    KEY,
    LAST,
    summary="Get the statistics of the window, or of its LAST k values or seconds.",
    reply="{count, sum, mean, stddev}; with no values, mean and stddev are nil",
    example="WSTATGET response-times LAST 10",
)
def get(context: Context, key: bytes, last: Value = None) -> Reply:
    sketch, cutoff = read_span(context, key, WindowStats, last)
    return sketch._get(cutoff)._asdict()
