"""TOPK commands."""

from sketchd.commands.arguments import ITEMS, KEY, Many, Option
from sketchd.commands.context import Context
from sketchd.commands.family import Family, Takes
from sketchd.runtime.batch import Op, Shape
from sketchd.sketches import TopK
from sketchd.wire.replies import Reply

topk = Family(
    TopK,
    "Top-k: which items are the most frequent?",
    promise="The true count surely lies from low to high. They are at most ERROR × total apart,"
    " by default the less of total / 512 and total / (16 × K); every item"
    " more frequent than that has a counter.",
    prefix="TOPK",
    takes=Takes.COUNTED_ITEM,
    headline="TOPKLIST COUNT 3",
)
topk.create(
    Option("K", "10"),
    Option("ERROR", "e"),
    summary="Make a sketch of the K most frequent items. A smaller ERROR gives it more counters.",
    example="TOPKCREATE popular K 100",
)
topk.batch(
    "TOPKADD",
    ITEMS,
    Op.ADD,
    Shape.TOTAL,
    summary="Count each item once.",
    reply="the stream's total",
    example="TOPKADD popular /home /home /news",
)
topk.batch(
    "TOPKINCR",
    Many("item n"),
    Op.INCREMENT,
    Shape.TOTAL,
    summary="Add n, which is 0 or more, to each item's count.",
    reply="the stream's total",
    example="TOPKINCR popular /home 300 /about 20",
)


@topk.command(
    "TOPKLIST",
    KEY,
    Option("COUNT", "n"),
    summary="List the K most frequent items, or n of them.",
    reply="[item, estimate, low, high] rows, largest first",
    example="TOPKLIST popular COUNT 3",
)
def list_top(context: Context, key: bytes, count: int | None = None) -> Reply:
    return context.read(key, TopK)._rows(count)
