"""A frequency moment and its bounds, from sums over AMS's variables. Integers throughout."""

import math
from typing import NamedTuple

from sketchd.runtime.answers import Estimate

_Z = 1.96
_MISSED = 0.025  # the chance, on the high side, that the bounds leave out


class Sums(NamedTuple):
    """A variable's gain is c^order − (c − 1)^order. Variable i is in group i modulo GROUPS."""

    gains: list[int]  # of each group
    squares: int  # of all gains
    counts: int  # over items, of the largest c of each
    powers: int  # and of those to the order
    top: int  # the largest c of all


def estimate(order: int, seen: int, held: int, sums: Sums) -> Estimate[int]:
    """From `held` variables, which are fewer than the items seen."""
    each, larger = divmod(held, groups := len(sums.gains))
    means = []
    for group, gains in enumerate(sums.gains):
        size = each + (group < larger)
        means.append((2 * seen * gains + size) // (2 * size))
    means.sort()
    median = (means[(groups - 1) // 2] + means[groups // 2]) // 2

    # Certain: each item occurred at least as often as its largest c, and the rest at least once.
    rest, top = max(0, seen - sums.counts), sums.top
    least = sums.powers + rest
    most = least - rest - top**order + (top + rest) ** order

    # The plain mean is unbiased, and this is its variance, sampling without replacement.
    total = sum(sums.gains)
    mean = seen * total // held
    scatter = held * sums.squares - total**2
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
