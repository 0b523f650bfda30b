"""DGIM commands."""

from sketchd.commands.arguments import BOUNDS, KEY, Many, Option, Value
from sketchd.commands.context import Context
from sketchd.commands.family import Family, Takes, bounded
from sketchd.commands.window import LAST, WINDOW, WINDOW_USAGE, read_span
from sketchd.errors import CounterOverflowError
from sketchd.runtime.batch import Op, Shape
from sketchd.runtime.numbers import INT64_MAX
from sketchd.sketches import Dgim
from sketchd.wire.replies import Reply

dgim = Family(
    Dgim,
    "DGIM: how many ones, or what sum, in the window?",
    promise="Off by at most ERROR times the truth, for every stream and every LAST; with BUCKETS s,"
    " by 1/(s+1), or by half when s is 2. BOUNDS are certain.",
    prefix="DGIM",
    takes=Takes.BIT,
    add="PUSH",
    headline="DGIMCOUNT BOUNDS",
)
dgim.create(
    *WINDOW,
    Option("ERROR", "0.05"),
    Option("BUCKETS", "s"),
    Option("BITS", "1"),
    usage=f"{WINDOW_USAGE} [ERROR 0.05 | BUCKETS s] [BITS 1]",
    summary="Make a count of the ones in a window; with BITS m, a sum of integers below 2^m.",
    example="DGIMCREATE errors WINDOW 10000 ERROR 0.01",
)
dgim.batch(
    "DGIMPUSH",
    Many("value"),
    Op.ADD,
    Shape.TOTAL,
    summary="Push values: 0, 1, true or false; with BITS m, integers below 2^m.",
    reply="the values seen so far",
    example="DGIMPUSH errors 0 1 1 0",
)


@dgim.command(
    "DGIMCOUNT",
    KEY,
    LAST,
    BOUNDS,
    summary="Count the ones in the window, or in its LAST k items or seconds; with BITS, the sum.",
    reply="an integer; with BOUNDS, {estimate, low, high}",
    example="DGIMCOUNT errors LAST 1000 BOUNDS",
)
def count(context: Context, key: bytes, last: Value = None, bounds: bool = False) -> Reply:
    sketch, cutoff = read_span(context, key, Dgim, last)
    answer = sketch._count(cutoff)
    if answer.high > INT64_MAX:
        raise CounterOverflowError("the sum does not fit in 64 signed bits; give a shorter LAST")
    return bounded(answer, bounds)
