"""TD commands."""

from sketchd import limits
from sketchd.commands.arguments import BOUNDS, KEY, Many, Option, Value
from sketchd.commands.context import Context
from sketchd.commands.family import Family, Takes, bounded
from sketchd.commands.kernel import Kernel
from sketchd.errors import LimitError
from sketchd.runtime import working
from sketchd.runtime.batch import Op, Shape
from sketchd.sketches import TDigest
from sketchd.wire.replies import Reply

_BOUNDED_BYTES = 360  # Python's own, for an answer with its bounds

tdigest = Family(
    TDigest,
    "t-digest: quantiles",
    promise="Exact up to 10 x COMPRESSION values. BOUNDS and DESCRIBE's rank_error are certain for"
    " every stream. The estimate is usually far closer: at COMPRESSION 100, its rank is within 0.2%"
    " of the count on smooth data and 2% on data with ties or gaps, and closer in the tails.",
    prefix="TD",
    takes=Takes.NUMBER,
    headline="TDQUANTILE 0.5 0.99",
)
tdigest.create(
    Option("COMPRESSION", "100"),
    summary="Make a t-digest. A larger COMPRESSION takes more memory and errs less.",
    example="TDCREATE latency COMPRESSION 200",
)
tdigest.batch(
    "TDADD",
    Many("number"),
    Op.ADD,
    Shape.TOTAL,
    summary="Add finite numbers.",
    reply="the values seen",
    example="TDADD latency 12.5 31 8.2 250",
)


def _admit_bounds(count: int) -> None:
    if count > limits.BOUNDS_ARGUMENTS:
        raise LimitError(f"BOUNDS takes {limits.BOUNDS_ARGUMENTS:,} values at a time; split it")
    working.require(_BOUNDED_BYTES * count)


def _with_bounds(context: Context, key: bytes, shares: list[Value], bounds: bool = False) -> Reply:
    _admit_bounds(len(shares))
    answers = context.read(key, TDigest).quantile(shares, bounds=True)
    return [bounded(answer, bounds) for answer in answers]


tdigest.declare(
    "TDQUANTILE",
    Kernel(TDigest, Op.QUERY, Shape.REALS, tdigest.need, reads_empty=True, flagged=_with_bounds),
    KEY,
    Many("q"),
    BOUNDS,
    brief=True,
    summary="Get the values at quantiles from 0 to 1.",
    reply="per quantile: a float, or with BOUNDS {estimate, low, high}; NaN if the digest is empty",
    example="TDQUANTILE latency 0.5 0.99",
)


@tdigest.command(
    "TDCDF",
    KEY,
    Many("x"),
    BOUNDS,
    summary="Get the share of the values below x, counting half of those equal to it.",
    reply="per x: a float, or with BOUNDS {estimate, low, high}; NaN if the digest is empty",
    example="TDCDF latency 100",
)
def cdf(context: Context, key: bytes, values: list[Value], bounds: bool = False) -> Reply:
    digest = context.read(key, TDigest)
    if bounds:
        _admit_bounds(len(values))
        return [bounded(answer, True) for answer in digest.cdf(values, bounds=True)]
    return digest.cdf(values)
