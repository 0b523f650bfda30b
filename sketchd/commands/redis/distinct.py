# cython: annotation_typing=False
"""Redis's HyperLogLog commands."""

from sketchd.commands.arguments import KEYS, Arg, Many
from sketchd.commands.context import Context
from sketchd.commands.readers import as_key
from sketchd.commands.redis.adapter import Adapter
from sketchd.commands.sketch import merge_into
from sketchd.runtime.batch import Op, Shape
from sketchd.runtime.recipe import Recipe
from sketchd.sketches import HyperLogLog

pf = Adapter(
    "pf*",
    HyperLogLog,
    "HyperLogLog",
    promise="The relative standard error is at most 0.8% at any count.",
)


def _existing(context: Context, keys: list[bytes]) -> list[HyperLogLog]:
    found = [pf.find(context, key) for key in dict.fromkeys(keys)]
    return [sketch for sketch in found if sketch is not None]


pf.batch(
    "PFADD",
    Many("item", optional=True),
    # CHANGED, but as an integer in RESP3 too
    pf.kernel(Op.ADD, Shape.TOTAL, creates=Recipe(HyperLogLog), making_counts=True),
    writes=True,
    summary="Add items, as HLLADD does.",
    reply="1 if the key was made or the sketch changed, or 0",
    example="PFADD pf alice bob",
)


@pf.command(
    "PFCOUNT",
    KEYS,
    summary="Estimate the number of distinct items in these keys together.",
    reply="an integer",
    example="PFCOUNT pf",
)
def count(context: Context, keys: list[bytes]) -> int:
    if len(keys) == 1:
        return pf.read(context, keys[0]).count()
    sketches = _existing(context, keys)
    return sketches[0].count_union(sketches[1:]) if sketches else 0


@pf.command(
    "PFMERGE",
    Arg("dest", as_key),
    Many("source", as_key, optional=True),
    writes=True,
    summary="Merge into dest, which is made if it is missing. A missing source is empty.",
    reply="OK",
    example="PFMERGE pf:all pf",
)
def merge(context: Context, dest: bytes, sources: list[bytes]) -> str:
    if not (sketches := _existing(context, [dest, *sources])):
        return pf.replace(context, dest, HyperLogLog())
    merge_into(context, dest, sketches)
    return "OK"
