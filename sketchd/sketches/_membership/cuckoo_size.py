"""The shape of a cuckoo filter's layers. The result is part of the stored format."""

import functools
import math
from typing import NamedTuple

SMALLEST_ERROR = 1e-10  # the last possible layer then needs 57 bits, the most that a load can take
_FEWEST_BITS = 8  # with fewer, a bucket has too few partners for a large table to fill
_COMPARED = 7.1  # fingerprints in two buckets of a full layer, and a little for avoiding zero


class Plan(NamedTuple):
    capacity: int
    nbytes: int
    rows: int
    shift: int
    bits: int


def _capacity(buckets: int) -> int:
    """7/8 of the slots, and less of a small table, where bad luck could crowd a few buckets."""
    return (buckets - math.isqrt(buckets) - 8) * 7 // 2


@functools.lru_cache(maxsize=4096)
def plan(capacity: int, error: float, growth: int, index: int) -> Plan:
    rows = capacity * 2 // 7
    while (short := capacity - _capacity(rows)) > 0:
        rows += 1 + short // 4
    rows += rows % 2
    shift = (growth**index - 1).bit_length()
    share = error / ((index + 1) * (index + 2)) if growth else error
    bits = _FEWEST_BITS
    while share * 2**bits < _COMPARED:
        bits += 1
    buckets = rows << shift
    return Plan(
        _capacity(buckets) if shift else capacity, buckets * bits // 2 + 8, rows, shift, bits
    )
