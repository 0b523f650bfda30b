"""The commands that the families of quantiles have alike: ADD, QUANTILE and CDF."""

from collections.abc import Callable

from sketchd import limits
from sketchd.commands.arguments import BOUNDS, KEY, Many, Value
from sketchd.commands.context import Context
from sketchd.commands.family import Family, bounded
from sketchd.commands.kernel import Kernel
from sketchd.errors import LimitError
from sketchd.runtime import working
from sketchd.runtime.batch import Op, Shape
from sketchd.sketches import Estimate
from sketchd.sketches._numeric.quantiles import CDF, Quantiles
from sketchd.wire.replies import Reply

_BOUNDED_BYTES = 360  # Python's own, for an answer with its bounds
_ANSWER = "a float, or with BOUNDS {estimate, low, high}; NaN if the sketch is empty"


def _read(family: Family, op: int, method: Callable[..., list[Estimate[float]]]) -> Kernel:
    """`op` gives the plain answers, and `method` those with BOUNDS."""

    def flagged(context: Context, key: bytes, values: list[Value], bounds: bool = False) -> Reply:
        if len(values) > limits.BOUNDS_ARGUMENTS:
            raise LimitError(f"BOUNDS takes {limits.BOUNDS_ARGUMENTS:,} values at a time; split it")
        working.require(_BOUNDED_BYTES * len(values))
        answers = method(context.read(key, family.kind), values, bounds=True)
        return [bounded(answer, bounds) for answer in answers]

    return Kernel(family.kind, op, Shape.REALS, family.need, reads_empty=True, flagged=flagged)


def declare(family: Family) -> None:
    family.batch(
        family.add,
        Many("number"),
        Op.ADD,
        Shape.TOTAL,
        summary="Add finite numbers.",
        reply="the values seen",
        example=f"{family.add} latency 12.5 31 8.2 250",
    )
    family.declare(
        f"{family.prefix}QUANTILE",
        _read(family, Op.QUERY, Quantiles.quantile),
        KEY,
        Many("q"),
        BOUNDS,
        brief=True,
        summary="Get the values at quantiles from 0 to 1.",
        reply=f"per quantile: {_ANSWER}",
        example=f"{family.prefix}QUANTILE latency 0.5 0.99",
    )
    family.declare(
        f"{family.prefix}CDF",
        _read(family, CDF, Quantiles.cdf),
        KEY,
        Many("x"),
        BOUNDS,
        brief=True,
        summary="Get the share of the values below x, counting half of those equal to it.",
        reply=f"per x: {_ANSWER}",
        example=f"{family.prefix}CDF latency 100",
    )
