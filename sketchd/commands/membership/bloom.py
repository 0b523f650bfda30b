"""BF commands."""

from sketchd.commands.arguments import ITEMS, Option
from sketchd.commands.family import Family
from sketchd.runtime.batch import Op, Shape
from sketchd.sketches import BloomFilter

bloom = Family(
    BloomFilter,
    "Bloom filter: have I seen this?",
    promise="No false negatives. False positives stay within ERROR however far the filter grows."
    " With BITS m and HASHES k, after n items their rate is (1 - e^(-kn/m))^k.",
    prefix="BF",
)
bloom.create(
    Option("CAPACITY", "1000"),
    Option("ERROR", "0.01"),
    Option("GROWTH", "2"),
    Option("BITS", "m"),
    Option("HASHES", "k"),
    usage="[CAPACITY 1000] [ERROR 0.01] [GROWTH 2] | [BITS m HASHES k]",
    summary="Make a filter. GROWTH 0 never grows; BITS and HASHES make the textbook filter.",
    example="BFCREATE seen CAPACITY 1000000 ERROR 0.001",
)
bloom.batch(
    "BFADD",
    ITEMS,
    Op.ADD,
    Shape.FLAGS,
    summary="Add items.",
    reply="per item: was it new, or FULL",
    example="BFADD seen alice bob",
)
bloom.batch(
    "BFEXISTS",
    ITEMS,
    Op.QUERY,
    Shape.FLAGS,
    summary="Ask whether items have been added.",
    reply="per item: true if it probably was, false if it surely was not",
    example="BFEXISTS seen alice carol",
)
