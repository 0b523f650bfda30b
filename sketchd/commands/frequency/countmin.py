"""CMS commands."""

from sketchd.commands.arguments import ITEMS, Flag, Many, Option
from sketchd.commands.family import Family, Takes
from sketchd.runtime.batch import Op, Shape
from sketchd.sketches import CountMin

cms = Family(
    CountMin,
    "Count-Min: how often was this seen?",
    promise="An estimate is never under the truth. It is over by more than ERROR × the stream's"
    " total with probability at most FAILURE.",
    prefix="CMS",
    takes=Takes.COUNTED_ITEM,
)
cms.create(
    Option("ERROR", "0.001"),
    Option("FAILURE", "0.01"),
    Option("WIDTH", "w"),
    Option("DEPTH", "d"),
    Flag("CONSERVATIVE"),
    usage="[ERROR 0.001] [FAILURE 0.01] | [WIDTH w DEPTH d] [CONSERVATIVE]",
    summary="Make a sketch. A conservative one is more accurate, and cannot count down.",
    example="CMSCREATE hits ERROR 0.0001",
)
cms.batch(
    "CMSINCR",
    Many("item n", lone=True),
    Op.INCREMENT,
    Shape.COUNTS,
    lone_op=Op.ADD,
    usage="key item n [item n...] | key item",
    summary="Add n, which may be negative, to each item's count; for an item alone, add 1.",
    reply="per item: the new estimate",
    example="CMSINCR hits /home 3 /about 1",
)
cms.batch(
    "CMSADD",
    ITEMS,
    Op.ADD,
    Shape.TOTAL,
    summary="Count each item once.",
    reply="the stream's total",
    example="CMSADD hits /home /home /news",
)
cms.batch(
    "CMSQUERY",
    ITEMS,
    Op.QUERY,
    Shape.COUNTS,
    summary="Ask how often items were seen.",
    reply="per item: the estimate",
    example="CMSQUERY hits /home /about",
)
