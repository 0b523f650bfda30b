"""WBF commands."""

from sketchd.commands.arguments import ITEMS, Option
from sketchd.commands.family import Family
from sketchd.commands.window import WINDOW, WINDOW_USAGE
from sketchd.runtime.batch import Op, Shape
from sketchd.sketches import WindowBloomFilter

wbf = Family(
    WindowBloomFilter,
    "Window Bloom filter: have I seen this lately?",
    promise="No false negatives inside the window, and what is 1.5 windows old is forgotten. False"
    " positives stay within ERROR; a burst past CAPACITY costs memory, not misses.",
    prefix="WBF",
)
wbf.create(
    *WINDOW,
    Option("CAPACITY", "100000"),
    Option("ERROR", "0.01"),
    usage=f"{WINDOW_USAGE} [CAPACITY 100000] [ERROR 0.01]",
    summary="Make a filter that forgets. CAPACITY is the items expected in a window of SECONDS.",
    example="WBFCREATE recent SECONDS 3600 CAPACITY 50000",
)
wbf.batch(
    "WBFADD",
    ITEMS,
    Op.ADD,
    Shape.FLAGS,
    summary="Add items. One that is there already starts its age again.",
    reply="per item: was it new",
    example="WBFADD recent order-17 order-18",
)
wbf.batch(
    "WBFEXISTS",
    ITEMS,
    Op.QUERY,
    Shape.FLAGS,
    summary="Ask whether items are in the window, without refreshing them.",
    reply="per item: true if it was probably added lately, false if surely not in the window",
    example="WBFEXISTS recent order-17 order-19",
)
