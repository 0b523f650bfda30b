# cython: annotation_typing=False
"""RedisBloom's TDIGEST.* commands."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from sketchd.commands.actions import NewKey
from sketchd.commands.arguments import KEY, Arg, Many, Value
from sketchd.commands.context import Context
from sketchd.commands.readers import as_key, keyword
from sketchd.commands.redis.adapter import Adapter, check, integer, real, spare
from sketchd.commands.redis.group import wrong_count
from sketchd.errors import ArgumentError, SketchError
from sketchd.runtime.batch import Op, Shape
from sketchd.sketches import TDigest
from sketchd.wire.replies import Reply

_ERR = "ERR T-Digest:"
_WRONG_KEYWORD = f"{_ERR} wrong keyword"

digest = Adapter(
    "tdigest.*",
    TDigest,
    "t-digest",
    f"{_ERR} key does not exist",
    promise="Exact up to 10 × COMPRESSION values. After that, at COMPRESSION 100, a rank is"
    " usually within 0.2% of the count on smooth data and 2% on data with ties or gaps.",
)


def _compression(value: Value) -> int:
    compression = integer(value, f"{_ERR} error parsing compression parameter")
    check(compression > 0, f"{_ERR} compression parameter needs to be a positive integer")
    return compression


@digest.creator(
    "TDIGEST.CREATE",
    KEY,
    *spare(2),
    usage="key [COMPRESSION 100]",
    summary="Make a digest, as TDCREATE does.",
    reply="OK",
    example="TDIGEST.CREATE td COMPRESSION 200",
)
def create(context: Context, key: bytes, *words: Value) -> NewKey:
    if len(words) == 1:
        raise wrong_count(context.command)
    check(digest.find(context, key) is None, f"{_ERR} key already exists")
    if not words:
        return digest.new()
    check(keyword(words[0]) == "COMPRESSION", _WRONG_KEYWORD)
    return digest.new(compression=_compression(words[1]))


def _reword(error: SketchError, values: list[Value]) -> None:
    for value in values if isinstance(error, ArgumentError) else ():
        number = real(value, f"{_ERR} error parsing val parameter")
        check(math.isfinite(number), f"{_ERR} val parameter needs to be a finite number")


digest.batch(
    "TDIGEST.ADD",
    Many("value"),
    digest.kernel(Op.ADD, Shape.DONE, reword=_reword),
    writes=True,
    summary="Add finite numbers.",
    reply="OK",
    example="TDIGEST.ADD td 12.5 14 230",
)


def _merge_options(context: Context, words: Sequence[Value]) -> tuple[int | None, bool]:
    compression, override, rest = None, False, iter(words)
    for word in rest:
        if keyword(word) == "COMPRESSION":
            if (value := next(rest, None)) is None:
                raise wrong_count(context.command)
            compression = _compression(value)
        else:
            check(keyword(word) == "OVERRIDE", _WRONG_KEYWORD)
            override = True
    return compression, override


def _merge_times(merged: TDigest, source: TDigest, times: int) -> None:
    """By doubling, so that a short request which names one key often is not a long one."""
    while times:
        if times % 2:
            merged.merge(source)
        if times := times // 2:
            doubled = TDigest(**merged.parameters)
            doubled.merge(source)
            doubled.merge(source)
            source = doubled


@digest.command(
    "TDIGEST.MERGE",
    Arg("dest", as_key),
    Arg("numkeys"),
    Many("source"),
    writes=True,
    usage="dest numkeys source... [COMPRESSION n] [OVERRIDE]",
    summary="Merge into dest, or with OVERRIDE in its place. Unlike in MERGE, a key counts each"
    " time that it is named.",
    reply="OK",
    example="TDIGEST.MERGE td:all 1 td",
)
def merge(context: Context, dest: bytes, numkeys: Value, words: list[Value]) -> str:
    held = digest.find(context, dest)
    count = integer(numkeys, f"{_ERR} error parsing numkeys")
    check(count > 0, f"{_ERR} numkeys needs to be a positive integer")
    if count > len(words):
        raise wrong_count(context.command)
    compression, override = _merge_options(context, words[count:])
    sources = [digest.need(context, as_key("source", word)) for word in words[:count]]
    kept = [] if held is None or override else [held]
    compression = compression or max(each.parameters["compression"] for each in kept or sources)
    merged = context.make(TDigest, compression=compression)
    for source, times in Counter(kept + sources).items():
        _merge_times(merged, source, times)
    return digest.replace(context, dest, merged)


def _reword_shares(error: SketchError, values: list[Value]) -> None:
    for value in values:
        share = real(value, f"{_ERR} error parsing quantile")
        check(0 <= share <= 1, f"{_ERR} quantile should be in [0,1]")


def _rank(value: Value) -> int:
    rank = integer(value, f"{_ERR} error parsing rank")
    check(rank >= 0, f"{_ERR} rank needs to be non negative")
    return rank


_READERS: dict[str, Callable[[Value], float]] = {
    "rank": _rank,
    "x": lambda value: real(value, f"{_ERR} error parsing cdf"),
    "value": lambda value: real(value, f"{_ERR} error parsing value"),
}


def _declare_query(
    name: str, argument: str, ask: Callable[[TDigest, list[Any]], Reply], summary: str, reply: str
) -> None:
    @digest.command(
        name,
        KEY,
        Many(argument),
        summary=summary,
        reply=f"per {argument}: {reply}",
        example=f"{name} td 2 20",
    )
    def query(context: Context, key: bytes, values: list[Value]) -> Reply:
        sketch = digest.need(context, key)
        try:
            return ask(sketch, values)
        except ArgumentError:  # these have Redis's words for it, and its further forms of infinity
            return ask(sketch, list(map(_READERS[argument], values)))


digest.batch(
    "TDIGEST.QUANTILE",
    Many("q"),
    digest.kernel(Op.QUERY, Shape.REALS, reword=_reword_shares),
    summary="Estimate the values at these quantiles.",
    reply="per q: a float; nan if the digest is empty",
    example="TDIGEST.QUANTILE td 0.5 0.99",
)
_declare_query(
    "TDIGEST.CDF",
    "x",
    lambda sketch, values: sketch.cdf(values),
    "Estimate the share of values below x, plus half of the share equal to it.",
    "a float; nan if the digest is empty",
)
_declare_query(
    "TDIGEST.RANK",
    "value",
    lambda sketch, values: sketch.rank(values),
    "Estimate how many values are below this one, plus half of those equal to it.",
    "an integer; -1 below the minimum, -2 if the digest is empty",
)
_declare_query(
    "TDIGEST.REVRANK",
    "value",
    lambda sketch, values: sketch.rank(values, reverse=True),
    "As TDIGEST.RANK, from the top.",
    "an integer; -1 above the maximum, -2 if the digest is empty",
)
_declare_query(
    "TDIGEST.BYRANK",
    "rank",
    lambda sketch, ranks: sketch.by_rank(ranks),
    "Estimate the value that has this many before it.",
    "a float; inf past the last",
)
_declare_query(
    "TDIGEST.BYREVRANK",
    "rank",
    lambda sketch, ranks: sketch.by_rank(ranks, reverse=True),
    "As TDIGEST.BYRANK, from the top.",
    "a float; -inf past the last",
)


@digest.command(
    "TDIGEST.MIN", KEY, summary="Get the least value.", reply="a float", example="TDIGEST.MIN td"
)
def minimum(context: Context, key: bytes) -> float:
    return digest.need(context, key).minimum


@digest.command(
    "TDIGEST.MAX", KEY, summary="Get the largest value.", reply="a float", example="TDIGEST.MAX td"
)
def maximum(context: Context, key: bytes) -> float:
    return digest.need(context, key).maximum


@digest.command(
    "TDIGEST.TRIMMED_MEAN",
    KEY,
    Arg("low"),
    Arg("high"),
    summary="Estimate the mean of the values between two quantiles.",
    reply="a float",
    example="TDIGEST.TRIMMED_MEAN td 0.1 0.9",
)
def trimmed_mean(context: Context, key: bytes, low: Value, high: Value) -> float:
    sketch = digest.need(context, key)
    low = real(low, f"{_ERR} error parsing low_cut_percentile")
    high = real(high, f"{_ERR} error parsing high_cut_percentile")
    inside = 0 <= low <= 1 and 0 <= high <= 1
    check(inside, f"{_ERR} low_cut_percentile and high_cut_percentile should be in [0,1]")
    check(low < high, f"{_ERR} low_cut_percentile should be lower than high_cut_percentile")
    return sketch.trimmed_mean(low, high)


@digest.command(
    "TDIGEST.INFO",
    KEY,
    summary="Show the digest's size and state. DESCRIBE says more.",
    reply="a map",
    example="TDIGEST.INFO td",
)
def info(context: Context, key: bytes) -> Reply:
    sketch = digest.need(context, key)
    items, centroids, buffered = sketch._fullness()
    merged = items - buffered
    return {
        "Compression": sketch.parameters["compression"],
        "Capacity": sketch._most_buffered,
        "Merged nodes": centroids,
        "Unmerged nodes": buffered,
        "Merged weight": merged,
        "Unmerged weight": buffered,
        "Observations": items,
        "Total compressions": merged // sketch._most_buffered,  # exact if it never took a merge
        "Memory usage": sketch.nbytes,
    }


@digest.command(
    "TDIGEST.RESET",
    KEY,
    writes=True,
    summary="Empty the digest, as CLEAR does.",
    reply="OK",
    example="TDIGEST.RESET td:all",
)
def reset(context: Context, key: bytes) -> str:
    digest.need(context, key).clear()
    return "OK"
