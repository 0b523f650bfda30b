"""RedisBloom's CMS.* commands."""

import math
from collections import Counter

from sketchd.commands.actions import NewKey
from sketchd.commands.arguments import ITEMS, KEY, Arg, Many, Value
from sketchd.commands.context import Context
from sketchd.commands.readers import as_key, keyword
from sketchd.commands.redis.adapter import Adapter, check, integer, real
from sketchd.commands.redis.group import worded
from sketchd.errors import ArgumentError, CounterOverflowError, SketchError
from sketchd.runtime import numbers
from sketchd.runtime.batch import Op, Shape
from sketchd.sketches import CountMin
from sketchd.wire.replies import Reply

cms = Adapter(
    "cms.*",
    CountMin,
    "Count-Min",
    "CMS: key does not exist",
    promise="An estimate is never under the truth. It is over by more than e / width × the"
    " stream's total with probability at most e^-depth.",
)

_EXISTS = "CMS: key already exists"


@cms.creator(
    "CMS.INITBYDIM",
    KEY,
    Arg("width"),
    Arg("depth"),
    summary="Make a sketch, as CMSCREATE does with WIDTH and DEPTH.",
    reply="OK",
    example="CMS.INITBYDIM cms 2000 7",
)
def init_by_dimensions(context: Context, key: bytes, width: Value, depth: Value) -> NewKey:
    check(context.keyspace.get(key) is None, _EXISTS)
    width, depth = integer(width, "CMS: invalid width", 1), integer(depth, "CMS: invalid depth", 1)
    return cms.new(width=width, depth=depth)


def _rate(value: Value, otherwise: str) -> float:
    rate = real(value, otherwise)
    check(0 < rate < 1, otherwise)
    return rate


@cms.creator(
    "CMS.INITBYPROB",
    KEY,
    Arg("error"),
    Arg("probability"),
    summary="Make a sketch of RedisBloom's width, 2 / error, and depth, log2(1 / probability).",
    reply="OK",
    example="CMS.INITBYPROB cms:all 0.001 0.01",
)
def init_by_probability(context: Context, key: bytes, error: Value, probability: Value) -> NewKey:
    check(context.keyspace.get(key) is None, _EXISTS)
    error = _rate(error, "CMS: invalid overestimation value")
    _, exponent = math.frexp(_rate(probability, "CMS: invalid prob value"))
    check(2 / error <= numbers.INT64_MAX, "CMS: invalid init arguments")
    return cms.new(width=math.ceil(2 / error), depth=1 - exponent)


def _reword(error: SketchError, pairs: list[Value]) -> None:
    for n in pairs[1::2]:
        check(integer(n, "CMS: Cannot parse number") >= 0, "CMS: Number cannot be negative")
    check(not isinstance(error, CounterOverflowError), "CMS: INCRBY overflow")


cms.batch(
    "CMS.INCRBY",
    Many("item n"),
    cms.kernel(CountMin._COUNT_UP, Shape.COUNTS, step=2, reword=_reword),
    writes=True,
    summary="Add n, which is 0 or more, to each item's count.",
    reply="per item: the new estimate",
    example="CMS.INCRBY cms /home 3 /about 1",
)
cms.batch(
    "CMS.QUERY",
    ITEMS,
    cms.kernel(Op.QUERY, Shape.COUNTS),
    summary="Ask how often items were seen.",
    reply="per item: the estimate",
    example="CMS.QUERY cms /home /about",
)


def _weights(count: int, words: list[Value]) -> list[Value]:
    if len(words) == count:
        return [1] * count
    if len(words) == 2 * count + 1 and keyword(words[count]) == "WEIGHTS":
        return words[count + 1 :]
    raise worded("CMS: wrong number of keys" + "/weights" * ("WEIGHTS" in map(keyword, words)))


@cms.command(
    "CMS.MERGE",
    Arg("dest", as_key),
    Arg("numkeys"),
    Many("source"),
    writes=True,
    usage="dest numkeys source... [WEIGHTS weight...]",
    summary="Put the weighted sum of the sources in place of dest, which must exist.",
    reply="OK",
    example="CMS.MERGE cms:all 1 cms WEIGHTS 2",
)
def merge(context: Context, dest: bytes, numkeys: Value, words: list[Value]) -> str:
    target = cms.need(context, dest)
    count = integer(numkeys, "CMS: invalid numkeys")
    check(count > 0, "CMS: Number of keys must be positive")
    sketches, weights = {dest: target}, Counter({dest: 0})
    for word, weight in zip(words, _weights(count, words), strict=False):
        key = as_key("source", word)
        weights[key] += integer(weight, "CMS: invalid weight value")
        sketches[key] = cms.need(context, key)
        alike = all(sketches[key].parameters[n] == target.parameters[n] for n in ("width", "depth"))
        check(alike, "CMS: width/depth is not equal")
    try:
        return cms.replace(
            context, dest, CountMin.weighted_sum(sketches.values(), weights.values())
        )
    except CounterOverflowError:
        raise worded("CMS: MERGE overflow") from None
    except ArgumentError as error:
        raise worded(f"CMS: MERGE overflow: {error}") from None


@cms.command(
    "CMS.INFO",
    KEY,
    summary="Show the sketch's shape and total. DESCRIBE says more.",
    reply="{width, depth, count}",
    example="CMS.INFO cms",
)
def info(context: Context, key: bytes) -> Reply:
    sketch = cms.need(context, key)
    shape = sketch.parameters
    return {"width": shape["width"], "depth": shape["depth"], "count": sketch.total}
