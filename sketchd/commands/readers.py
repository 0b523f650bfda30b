"""Readers: each takes an argument's name and value, and gives what the handler gets, or raises."""

import cython
from cython.cimports.libc.stdint import INT64_MAX
from cython.cimports.sketchd.runtime.batch import BYTES, INTEGER, Batch, p_item
from cython.cimports.sketchd.runtime.c import i64
from cython.cimports.sketchd.runtime.digits import read_digits

from sketchd import limits
from sketchd._text import show
from sketchd.errors import ArgumentError, LimitError
from sketchd.runtime import numbers

KEY_BYTES = cython.declare(cython.size_t, limits.KEY_BYTES)


def as_is(name, value):
    """For a value that the sketch itself will check."""
    return value


def as_bytes(name, value):
    if isinstance(value, bytes):
        return value
    if type(value) is int:
        return b"%d" % value
    raise ArgumentError(f"{name} must be text, bytes or an integer, not {show(value)}")


def as_key(name, value):
    key = as_bytes(name, value)
    if len(key) > limits.KEY_BYTES:
        raise LimitError(f"a key may have {limits.KEY_BYTES:,} bytes, and this has {len(key):,}")
    return key


def at_most(size):
    """Reads bytes, of which nil is none."""

    def read(name, value):
        data = b"" if value is None else as_bytes(name, value)
        if len(data) > size:
            raise LimitError(f"a {name} may have {size:,} bytes, and this has {len(data):,}")
        return data

    return read


@cython.final
@cython.cclass
class IntegerReader:
    def __call__(self, name, value):
        return numbers.integer(name, value, self._low, self._high)


def as_integer(low=None, high=INT64_MAX):
    reader: IntegerReader = IntegerReader()
    reader._low, reader._high = low, high
    return reader


def keyword(value):
    """A name or keyword in upper case; "" for what cannot be one."""
    upper = cython.declare(cython.char[64])
    i: cython.size_t
    if not isinstance(value, bytes) or len(value) >= cython.sizeof(upper):
        return ""
    word: bytes = value
    for i in range(len(word)):
        letter: cython.uchar = word[i]
        upper[i] = letter - 32 if 97 <= letter <= 122 else letter
    return upper[: len(word)].decode("latin-1")


AS_IS = cython.declare(object, as_is)
AS_KEY = cython.declare(object, as_key)


@cython.cfunc
def read_argument(reader, name, request: Batch, index: cython.size_t):
    """`reader(name, value)`, without the call where a glance shows that the value will do."""
    item: p_item = request.items + index
    if reader is AS_IS or (reader is AS_KEY and item.kind == BYTES and item.size <= KEY_BYTES):
        return request.value(index)
    if type(reader) is IntegerReader:
        bounds: IntegerReader = cython.cast(IntegerReader, reader)
        low: i64 = 0 if bounds._low is None else bounds._low
        number: i64 = item.integer
        whole: cython.bint = item.kind == INTEGER
        if item.kind == BYTES:
            whole = read_digits(item.data, item.size, cython.address(number))
        if whole and low <= number <= bounds._high:
            return number
    return reader(name, request.value(index))
