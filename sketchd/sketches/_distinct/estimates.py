"""Overlaps, and Flajolet and Martin's classic estimators, with 95% bounds."""

import math
from typing import NamedTuple

from sketchd.runtime.answers import Estimate
from sketchd.runtime.numbers import INT64_MAX

_Z = 1.96
_MANY = 20  # items a bitmap, from which on the classic estimators are unbiased

GROUP = 9  # bitmaps to a median; in larger groups it sticks to powers of two
# Mean over items a bitmap, and deviation over mean, of a group's median 2^R. Both follow from
# P(R < r) = exp(-items / 2^r).
MEDIAN_SCALE = 1.21823
MEDIAN_SPREAD = 0.63


class Overlap(NamedTuple):
    """Estimated numbers of distinct items in two streams."""

    union: int
    intersection: int
    only_first: int
    only_second: int
    jaccard: float


def overlap(first: int, second: int, union: int) -> Overlap:
    """Inclusion and exclusion, with the union kept to what two such sets allow."""
    union = min(max(union, first, second), first + second)
    both = first + second - union
    return Overlap(union, both, first - both, second - both, both / union if union else 0.0)


def _interval(count: float, spread: float) -> Estimate[int]:
    factor = math.exp(_Z * spread)
    values = (count, count / factor, count * factor)
    return Estimate(*[min(round(value), INT64_MAX) for value in values])


def _classic(count: float, spread: float, bitmaps: int, best: Estimate[int]) -> Estimate[int]:
    """With few items a bitmap the estimate is too high, and its bounds reach to the truth."""
    if not best.estimate:
        return best
    found = _interval(count, spread)
    if best.estimate >= _MANY * bitmaps:
        return found
    return Estimate(found.estimate, min(found.low, best.low), max(found.high, best.high))


def pcsa(lowest_zeros: int, bitmaps: int, best: Estimate[int]) -> Estimate[int]:
    """From the sum of the positions of each bitmap's lowest zero."""
    count = bitmaps * 2 ** (lowest_zeros / bitmaps) / (0.77351 * (1 + 0.31 / bitmaps))
    return _classic(count, 0.78 / math.sqrt(bitmaps), bitmaps, best)


def median(medians: float, bitmaps: int, best: Estimate[int]) -> Estimate[int]:
    """From the sum of each group's median 2^R."""
    groups = bitmaps // GROUP
    count = bitmaps * medians / groups / MEDIAN_SCALE
    return _classic(count, MEDIAN_SPREAD / math.sqrt(groups), bitmaps, best)
