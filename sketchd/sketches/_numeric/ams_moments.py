"""A frequency moment and its bounds, from the counts of AMS's variables. Integers throughout."""

import math
import statistics

from sketchd.runtime.answers import Estimate

_Z = 1.96
_MISSED = 0.025  # the chance, on the high side, that the bounds leave out


def estimate(order: int, seen: int, groups: int, variables: list[tuple[int, int]]) -> Estimate[int]:
    """Each variable is (a number for its item, c)."""
    held = len(variables)
    gains = [c**order - (c - 1) ** order for _, c in variables]
    if held == seen:
        return Estimate(sum(gains), sum(gains), sum(gains))
    parts = [gains[group::groups] for group in range(groups)]
    means = [(2 * seen * sum(part) + len(part)) // (2 * len(part)) for part in parts]
    median = (statistics.median_low(means) + statistics.median_high(means)) // 2

    # Certain: each item occurred at least as often as its largest c, and the rest at least once.
    counts = dict(sorted(variables)).values()
    rest, top = max(0, seen - sum(counts)), max(counts)
    least = sum(c**order for c in counts) + rest
    most = least - rest - top**order + (top + rest) ** order

    # The plain mean is unbiased, and this is its variance, sampling without replacement.
    mean = seen * sum(gains) // held
    scatter = held * sum(gain * gain for gain in gains) - sum(gains) ** 2
    variance = seen * (seen - held) * scatter // (held * held * max(1, held - 1))
    spread = math.isqrt(variance * round(_Z * _Z * 10_000) // 10_000)

    # No variance shows what every variable missed. That can be a run of this many positions, and
    # they weigh most as the earliest occurrences of the most frequent item.
    missed = int(math.log(_MISSED) / math.log1p(-held / seen))
    unseen = (top + missed) ** order - top**order - missed

    middle = min(max(median, least), most)
    high = mean + math.isqrt(spread * spread + unseen * unseen)
    low = max(least, min(mean - spread, middle))
    return Estimate(middle, low, min(most, max(high, middle)))
