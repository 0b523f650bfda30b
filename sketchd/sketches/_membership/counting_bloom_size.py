"""The shape of a counting Bloom filter. The result is part of the stored format."""

import bisect
import functools
import math
from fractions import Fraction

SMALLEST_ERROR = 1e-18  # 60 hashes
_STEPS = 1 << 16


@functools.lru_cache(maxsize=256)
def size(capacity: int, error: float) -> tuple[int, int, int]:
    """The hashes, the counters of each, and how many counters can be in use within the error."""
    hashes = max(1, 1 - math.frexp(error * math.sqrt(2))[1])  # log2(1 / error), rounded
    most = Fraction(error) * _STEPS**hashes
    fill = bisect.bisect(range(_STEPS), most, key=lambda n: n**hashes) - 1
    # In 256ths, so that a last-bit difference in the logarithm cannot matter.
    per_item = math.ceil(-256 / math.log1p(-fill / _STEPS))
    # The fill strays from its mean by luck, so allow about six standard deviations.
    slack = 6 * math.isqrt(capacity // hashes)
    # Sixteen counters make a word.
    width = (capacity * per_item // 256 + slack + 32) // 16 * 16
    return hashes, width, hashes * width * fill // _STEPS
