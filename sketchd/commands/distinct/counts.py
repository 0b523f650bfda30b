# cython: annotation_typing=False
"""FM and HLL commands, and OVERLAP."""

from typing import Any

from sketchd._text import show
from sketchd.commands.arguments import BOUNDS, ITEMS, KEY, Arg, Option
from sketchd.commands.context import Context
from sketchd.commands.family import Family, bounded
from sketchd.commands.readers import as_key
from sketchd.errors import WrongTypeError
from sketchd.runtime.batch import Op, Shape
from sketchd.sketches import FlajoletMartin, HyperLogLog, Overlap
from sketchd.sketches._distinct.base import DistinctSketch
from sketchd.wire.replies import Reply

_CHANGED = "true if the sketch changed, so that some item was surely new"
_COUNT = "an integer; with BOUNDS, {estimate, low, high} at 95%"

fm = Family(
    FlajoletMartin,
    "Flajolet-Martin: how many distinct items?",
    promise="With m BITMAPS the relative standard error is 0.65/√m at any count: 1% by default."
    " The classic methods need 20 items a bitmap, and then have 0.78/√m (pcsa) and 1.9/√m"
    " (median).",
    prefix="FM",
    headline="FMCOUNT BOUNDS",
)
fm.create(
    Option("BITMAPS", "4096"),
    summary="Make a sketch. It starts sparse, and grows to 8 bytes a bitmap.",
    example="FMCREATE visitors BITMAPS 16384",
)
fm.batch(
    "FMADD",
    ITEMS,
    Op.ADD,
    Shape.CHANGED,
    summary="Add items.",
    reply=_CHANGED,
    example="FMADD visitors alice bob alice",
)


@fm.command(
    "FMCOUNT",
    KEY,
    Option("METHOD", "ml|pcsa|median"),
    BOUNDS,
    summary="Estimate the number of distinct items, by maximum likelihood or a classic method.",
    reply=_COUNT,
    example="FMCOUNT visitors BOUNDS",
)
def fmcount(context: Context, key: bytes, method: Any = "ml", bounds: bool = False) -> Reply:
    sketch = context.read(key, FlajoletMartin)
    if bounds:
        return bounded(sketch.count(method=method, bounds=True), True)
    return sketch.count(method=method)


hll = Family(
    HyperLogLog,
    "HyperLogLog: how many distinct items, in the least memory?",
    promise="The relative standard error is at most ERROR at any count: by default 0.8%, in"
    " about 8 KB.",
    prefix="HLL",
    headline="HLLCOUNT BOUNDS",
)
hll.create(
    Option("ERROR", "0.008"),
    summary="Make a sketch with this relative standard error. It starts sparse.",
    example="HLLCREATE monday ERROR 0.004",
)
hll.batch(
    "HLLADD",
    ITEMS,
    Op.ADD,
    Shape.CHANGED,
    summary="Add items.",
    reply=_CHANGED,
    example="HLLADD monday alice bob alice",
)


@hll.command(
    "HLLCOUNT",
    KEY,
    BOUNDS,
    summary="Estimate the number of distinct items.",
    reply=_COUNT,
    example="HLLCOUNT monday BOUNDS",
)
def hllcount(context: Context, key: bytes, bounds: bool = False) -> Reply:
    sketch = context.read(key, HyperLogLog)
    return bounded(sketch.count(bounds=True), True) if bounds else sketch.count()


def _find_either(context: Context, key: bytes) -> DistinctSketch | None:
    sketch = context.keyspace.get(key)
    if sketch is None or isinstance(sketch, DistinctSketch):
        return sketch
    raise WrongTypeError(f"{show(key)} holds {sketch.family}, and OVERLAP needs fm or hll")


@hll.command(
    "OVERLAP",
    Arg("first", as_key),
    Arg("second", as_key),
    usage="key key",
    summary="Compare two FM keys, or two HLL keys, with equal parameters. The error of each count"
    " is in proportion to the union.",
    reply="{union, intersection, only_first, only_second, jaccard}",
    example="OVERLAP monday tuesday",
)
def overlap(context: Context, first: bytes, second: bytes) -> Reply:
    one, other = _find_either(context, first), _find_either(context, second)
    if one is not None and other is not None:
        return one.overlap(other)._asdict()
    counts = [0 if sketch is None else sketch.count_union([]) for sketch in (one, other)]
    return Overlap(sum(counts), 0, counts[0], counts[1], 0.0)._asdict()
