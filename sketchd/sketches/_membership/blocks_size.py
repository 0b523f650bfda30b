"""How many blocks a blocked Bloom filter needs. The result is part of the stored format."""

import functools
import math

BLOCK_BYTES = 64
SMALLEST_ERROR = 1e-24
_STEPS = 256  # loads are multiples of 1/256, so a last-bit difference in exp() cannot matter
_ONE_MORE_LINE = 1.15  # another cache miss must save this much space
_AIM = 0.995  # of the promised error
_TERMS = [(math.comb(8, i) * (-1) ** i, (63 / 64) ** i - 1) for i in range(9)]


def _line_rate(load: float) -> float:
    """How often a block matches a stranger, with a Poisson number of items of this mean."""
    return max(0.0, math.fsum([weight * math.exp(load * rate) for weight, rate in _TERMS]))


def _items_per_block(error: float, lines: int) -> float:
    low, high = 1, 1024 * _STEPS
    while high - low > 1:
        middle = (low + high) // 2
        if _line_rate(middle / _STEPS) ** lines <= error:
            low = middle
        else:
            high = middle
    # A filter counts only the items that looked new, and those fall short of its load.
    unseen = math.fsum(_line_rate(low / _STEPS * (i + 0.5) / 16) ** lines for i in range(16)) / 16
    return math.floor(low * (1 - unseen) - 1e-3) / _STEPS / lines


@functools.lru_cache(maxsize=4096)
def _shape(error: float) -> tuple[int, float]:
    lines = max(1, math.floor(math.log10(error) / -6.5))  # fewer would leave blocks nearly empty
    items = _items_per_block(error, lines)
    while (more := _items_per_block(error, lines + 1)) > items * _ONE_MORE_LINE ** (1 / lines):
        lines, items = lines + 1, more
    return lines, items


def size(capacity: int, error: float) -> tuple[int, int]:
    """The blocks in all, and the lines that one item touches."""
    lines, items = _shape(error * _AIM)
    blocks = math.ceil(capacity / items)
    # A small filter's rate strays from the mean by luck; this covers about three deviations.
    return blocks + math.isqrt(blocks * lines) // 4 + (blocks < 16), lines
