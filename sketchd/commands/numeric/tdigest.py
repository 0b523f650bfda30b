"""TD commands."""

from sketchd.commands import quantiles
from sketchd.commands.arguments import Option
from sketchd.commands.family import Family, Takes
from sketchd.sketches import TDigest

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
quantiles.declare(tdigest)
