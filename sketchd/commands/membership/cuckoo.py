"""CF commands."""

from sketchd.commands.arguments import ITEMS, Option
from sketchd.commands.family import Family
from sketchd.runtime.batch import Op, Shape
from sketchd.sketches import CuckooFilter

cuckoo = Family(
    CuckooFilter,
    "Cuckoo filter: a growing set that can delete",
    promise="No false negatives, as long as only items that were added are deleted."
    " False positives stay within ERROR however far the filter grows.",
    prefix="CF",
)
cuckoo.create(
    Option("CAPACITY", "1000"),
    Option("ERROR", "0.01"),
    Option("GROWTH", "2"),
    summary="Make a cuckoo filter. GROWTH 0 never grows.",
    example="CFCREATE sessions CAPACITY 1000000 ERROR 0.001",
)
cuckoo.batch(
    "CFADD",
    ITEMS,
    Op.ADD,
    Shape.FLAGS,
    summary="Add a copy of each item, also of one that is there already.",
    reply="per item: was it new, or FULL",
    example="CFADD sessions alice bob",
)
cuckoo.batch(
    "CFEXISTS",
    ITEMS,
    Op.QUERY,
    Shape.FLAGS,
    summary="Ask whether items are in the set.",
    reply="per item: true if it probably is, false if it surely is not",
    example="CFEXISTS sessions alice carol",
)
cuckoo.batch(
    "CFDEL",
    ITEMS,
    Op.REMOVE,
    Shape.FLAGS,
    summary="Delete one copy of each item. Deleting what was never added can remove another item.",
    reply="per item: was it there",
    example="CFDEL sessions bob",
)
