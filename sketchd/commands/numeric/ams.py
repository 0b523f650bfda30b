"""AMS commands."""

from sketchd.commands.arguments import BOUNDS, ITEMS, KEY, Arg, Option
from sketchd.commands.context import Context
from sketchd.commands.family import Family, bounded
from sketchd.runtime.batch import Op, Shape
from sketchd.runtime.numbers import INT64_MAX
from sketchd.sketches import AmsMoments, Estimate
from sketchd.wire.replies import Reply

ams = Family(
    AmsMoments,
    "Frequency moments: how uneven is the stream?",
    promise="Exact with no more items than VARIABLES. After that BOUNDS hold the truth about"
    " 95% of the time; they are wide where an item too rare to be sampled could decide the moment.",
    prefix="AMS",
    headline="AMSMOMENT 2 BOUNDS",
)
ams.create(
    Option("VARIABLES", "4096"),
    Option("GROUPS", "8"),
    summary="Make a sketch. Without SEED, it draws a fresh one.",
    example="AMSCREATE skew VARIABLES 16384",
)
ams.batch(
    "AMSADD",
    ITEMS,
    Op.ADD,
    Shape.TOTAL,
    summary="Add items.",
    reply="the items seen",
    example="AMSADD skew /home /home /news",
)


@ams.command(
    "AMSMOMENT",
    KEY,
    Arg("order"),
    BOUNDS,
    summary="Estimate the sum, over items, of count^order, for an order from 1 to 10.",
    reply="an integer, or a float past 2^63 - 1; with BOUNDS, {estimate, low, high}",
    example="AMSMOMENT skew 2 BOUNDS",
)
def moment(context: Context, key: bytes, order: int, bounds: bool = False) -> Reply:
    answer = context.read(key, AmsMoments).moment(order, bounds=True)
    if (answer.high if bounds else answer.estimate) > INT64_MAX:
        return bounded(Estimate(*map(float, answer)), bounds)
    return bounded(answer, bounds)
