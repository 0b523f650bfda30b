# cython: annotation_typing=False
"""RedisBloom's TOPK.* commands."""

from sketchd.commands.actions import NewKey
from sketchd.commands.arguments import ITEMS, KEY, Arg, Many, Value
from sketchd.commands.context import Context
from sketchd.commands.readers import keyword
from sketchd.commands.redis.adapter import Adapter, check, integer, real, spare
from sketchd.commands.redis.group import worded, wrong_count
from sketchd.errors import ArgumentError, SketchError
from sketchd.runtime.batch import Op, Shape
from sketchd.sketches import TopK
from sketchd.wire.replies import Reply

topk = Adapter(
    "topk.*",
    TopK,
    "top-k",
    "TopK: key does not exist",
    promise="A count is never over the truth, and is under it by at most the less of total / 512"
    " and total / (16 × k).",
)

_DEFAULT_SHAPE = [8, 7, 0.9]
_BAD_DECAY = "TopK: invalid decay value. must be '<= 1' & '> 0'"
_BAD_INCREMENT = "TopK: increment must be an integer greater or equal to 0"
_EXPELLED = "per item: the item that it pushed off the list, or nil"


@topk.creator(
    "TOPK.RESERVE",
    KEY,
    Arg("k"),
    *spare(3),
    usage="key k [width depth decay]",
    summary="Make a sketch, as TOPKCREATE does. A larger width × depth copes with a longer tail.",
    reply="OK",
    example="TOPK.RESERVE topk 2",
)
def reserve(context: Context, key: bytes, k: Value, *shape: Value) -> NewKey:
    if len(shape) not in (0, 3):
        raise wrong_count(context.command)
    check(context.keyspace.get(key) is None, "TopK: key already exists")
    k = integer(k, "TopK: invalid k", 1)
    if not shape:
        return topk.new(k=k)
    width = integer(shape[0], "TopK: invalid width", 1)
    depth = integer(shape[1], "TopK: invalid depth", 1)
    decay = real(shape[2], _BAD_DECAY)
    check(0 < decay <= 1, _BAD_DECAY)
    return topk.new(k=k, redis_shape=[width, depth, decay])


topk.batch(
    "TOPK.ADD",
    ITEMS,
    topk.kernel(TopK._ADD_EXPELLING, Shape.NAMES),
    writes=True,
    summary="Count each item once.",
    reply=_EXPELLED,
    example="TOPK.ADD topk /home /news /home",
)


def _reword(error: SketchError, pairs: list[Value]) -> None:
    for n in pairs[1::2] if isinstance(error, ArgumentError) else ():
        integer(n, _BAD_INCREMENT, 0)


topk.batch(
    "TOPK.INCRBY",
    Many("item n"),
    topk.kernel(TopK._INCREMENT_EXPELLING, Shape.NAMES, step=2, reword=_reword),
    writes=True,
    summary="Add n, which is 0 or more, to each item's count.",
    reply=_EXPELLED,
    example="TOPK.INCRBY topk /about 20",
)
topk.batch(
    "TOPK.QUERY",
    ITEMS,
    topk.kernel(TopK._LISTED, Shape.FLAGS),
    summary="Ask whether items are on the list.",
    reply="per item: a bool",
    example="TOPK.QUERY topk /home /news",
)
topk.batch(
    "TOPK.COUNT",
    ITEMS,
    topk.kernel(Op.QUERY, Shape.COUNTS),
    summary="Ask how often items were seen.",
    reply="per item: an estimate that is never over the truth",
    example="TOPK.COUNT topk /home /news",
)


@topk.command(
    "TOPK.LIST",
    KEY,
    *spare(1),
    usage="key [WITHCOUNT]",
    summary="List the k most frequent items, largest first. TOPKLIST gives bounds too.",
    reply="the items; with WITHCOUNT, each followed by its count",
    example="TOPK.LIST topk WITHCOUNT",
)
def list_top(context: Context, key: bytes, *counts: Value) -> Reply:
    if counts and keyword(counts[0]) != "WITHCOUNT":
        raise worded("WITHCOUNT keyword expected")
    return topk.need(context, key)._rows(None, 1 + len(counts))


@topk.command(
    "TOPK.INFO",
    KEY,
    summary="Show what TOPK.RESERVE was given. DESCRIBE says more.",
    reply="{k, width, depth, decay}",
    example="TOPK.INFO topk",
)
def info(context: Context, key: bytes) -> Reply:
    parameters = topk.need(context, key).parameters
    width, depth, decay = parameters.get("redis_shape", _DEFAULT_SHAPE)
    return {"k": parameters["k"], "width": width, "depth": depth, "decay": decay}
