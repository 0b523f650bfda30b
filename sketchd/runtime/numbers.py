"""Checks a parameter or argument, which may have arrived as text, and names it when it is wrong."""

import math
import re
from numbers import Integral, Real

import cython
from cython.cimports.libc.math import isfinite
from cython.cimports.libc.string import memchr
from cython.cimports.sketchd.runtime.c import i64
from cython.cimports.sketchd.runtime.digits import read_digits, read_float

from sketchd._text import show
from sketchd.errors import ArgumentError, CounterOverflowError

INT64_MAX = 2**63 - 1
_WHOLE = re.compile(rb"[+-]?[0-9]{1,40}")
_DECIMAL = re.compile(rb"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_LONGEST = 400  # the largest float, written out


@cython.cfunc
def _has_point(text: bytes) -> cython.bint:
    return memchr(cython.cast(cython.p_char, text), ord("."), len(text)) != cython.NULL


@cython.cfunc
def _number(value):
    """An int, a float, or None for what is neither."""
    whole: i64 = 0
    fraction: cython.double = 0
    if type(value) is int or type(value) is float:
        return value
    if isinstance(value, str):
        value = value.encode(errors="replace")
    if isinstance(value, bytes):
        if read_digits(value, len(value), cython.address(whole)):
            return whole
        if _has_point(value) and read_float(value, len(value), cython.address(fraction)):
            return fraction
        if _WHOLE.fullmatch(value):
            return int(value)
        return float(value) if len(value) <= _LONGEST and _DECIMAL.fullmatch(value) else None
    if isinstance(value, bool):
        return None
    if isinstance(value, int | Integral):
        return int(value)
    return float(value) if isinstance(value, Real) else None


def integer(name, value, low=None, high=INT64_MAX):
    """With no `low`, any signed 64-bit integer. A whole float such as 1e6 will do."""
    number = _number(value)
    if isinstance(number, float):
        number = int(number) if number.is_integer() and abs(number) <= 2**53 else None
    if low is None:
        if number is None:
            raise ArgumentError(f"{name} must be an integer, not {show(value)}")
        if not -INT64_MAX - 1 <= number <= INT64_MAX:
            raise CounterOverflowError(f"{name} must fit in 64 signed bits, not {show(value)}")
    elif number is None or not low <= number <= high:
        span = f"of {low:,} or more" if high == INT64_MAX else f"from {low:,} to {high:,}"
        raise ArgumentError(f"{name} must be an integer {span}, not {show(value)}")
    return number


def real(name, value, low=-math.inf, high=math.inf):
    """A finite number from `low` to `high`, both included."""
    number = _number(value)
    if type(number) is float and low <= number <= high and isfinite(number):
        return number
    if number is None or not abs(number) <= 1.7976931348623157e308:
        raise ArgumentError(f"{name} must be a finite number, not {show(value)}")
    if not low <= number <= high:
        span = f"{low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"
        raise ArgumentError(f"{name} must be {span}, not {show(value)}")
    return float(number)


def rate(name, value, least=0):
    """An error or a probability: strictly between 0 and 1."""
    number = _number(value)
    if number is None or not 0 < number < 1:
        raise ArgumentError(f"{name} must be above 0 and below 1, such as 0.01, not {show(value)}")
    if number < least:
        raise ArgumentError(f"{name} must be at least {least:g}, not {show(value)}")
    return number


def choice(name, value, *words):
    word = value.decode(errors="replace") if isinstance(value, bytes) else value
    if not isinstance(word, str) or word.lower() not in words:
        raise ArgumentError(f"{name} must be {' or '.join(words)}, not {show(value)}")
    return word.lower()


def flag(name, value):
    if not isinstance(value, bool):
        raise ArgumentError(f"{name} must be true or false, not {show(value)}")
    return value
