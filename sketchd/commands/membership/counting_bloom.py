"""CBF commands."""

from sketchd.commands.arguments import ITEMS, Option
from sketchd.commands.family import Family
from sketchd.runtime.batch import Op, Shape
from sketchd.sketches import CountingBloomFilter

cbf = Family(
    CountingBloomFilter,
    "Counting Bloom filter: a set that can delete and merge",
    promise="No false negatives, as long as only items that were added are deleted. False positives"
    " stay within ERROR: an item that would break that is refused.",
    prefix="CBF",
)
cbf.create(
    Option("CAPACITY", "100000"),
    Option("ERROR", "0.01"),
    summary="Make a counting Bloom filter. It does not grow.",
    example="CBFCREATE cached CAPACITY 50000",
)
cbf.batch(
    "CBFADD",
    ITEMS,
    Op.ADD,
    Shape.FLAGS,
    summary="Count each item in, also one that is there already.",
    reply="per item: was it new, or FULL",
    example="CBFADD cached /home /about",
)
cbf.batch(
    "CBFEXISTS",
    ITEMS,
    Op.QUERY,
    Shape.FLAGS,
    summary="Ask whether items are in the filter.",
    reply="per item: true if it probably is, false if it surely is not",
    example="CBFEXISTS cached /home /shop",
)
cbf.batch(
    "CBFDEL",
    ITEMS,
    Op.REMOVE,
    Shape.FLAGS,
    summary="Count each item out. One that is absent changes nothing.",
    reply="per item: was it there",
    example="CBFDEL cached /about",
)
