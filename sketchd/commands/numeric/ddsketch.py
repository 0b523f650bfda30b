"""DD commands."""

from sketchd.commands import quantiles
from sketchd.commands.arguments import Option
from sketchd.commands.family import Family, Takes
from sketchd.sketches import DDSketch

dd = Family(
    DDSketch,
    "DDSketch: quantiles within a relative error",
    promise="Every quantile is within ERROR of the true value, for any stream, and BOUNDS are"
    " certain. Only values spread over more than about 16 powers of ten raise the error, and"
    " DESCRIBE's relative_error then says to what. Merges lose nothing.",
    prefix="DD",
    takes=Takes.NUMBER,
    headline="DDQUANTILE 0.5 0.99",
)
dd.create(
    Option("ERROR", "0.01"),
    summary="Make a DDSketch. Half the ERROR takes twice the memory.",
    example="DDCREATE latency ERROR 0.005",
)
quantiles.declare(dd)
