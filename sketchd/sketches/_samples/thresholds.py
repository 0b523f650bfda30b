"""A keyed sample's fraction, and the thresholds that it shrinks through."""

import functools
import math
import re
from fractions import Fraction

from sketchd._text import show
from sketchd.errors import ArgumentError
from sketchd.runtime import numbers

_RATIO = re.compile(r"([0-9]{1,40})/([0-9]{1,40})")
_SMALLEST = Fraction(1, 10**18)


def _exact(value: object) -> Fraction:
    text = value.decode("latin-1") if isinstance(value, bytes) else value
    if isinstance(text, str | Fraction) and (ratio := _RATIO.fullmatch(str(text))):
        return Fraction(int(ratio[1]), int(ratio[2]))
    # By way of its shortest decimal, so that the float 0.1, "0.1" and "1/10" are one fraction.
    return Fraction(repr(numbers.real("FRACTION", value)))


def read_fraction(value: object) -> str:
    """As "a/b" in lowest terms."""
    try:
        fraction = _exact(value)
    except (ArgumentError, ZeroDivisionError):
        fraction = Fraction(0)
    if not _SMALLEST <= fraction <= 1:
        raise ArgumentError(
            f"FRACTION must be from 1e-18 to 1, such as 1/10 or 0.1, not {show(value)}"
        )
    return f"{fraction.numerator}/{fraction.denominator}"


@functools.lru_cache(16)
def steps(fraction: str) -> tuple[int, ...]:
    """Each a sixteenth under the one before, down to -1, which takes no id. At most 700."""
    found = [math.ceil(Fraction(fraction) * 2**64) - 1]
    while found[-1] >= 0:
        found.append(found[-1] - found[-1] // 16 - 1)
    return tuple(found)
