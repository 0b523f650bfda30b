"""A kernel's arguments and answers, with no Python object per item.

An item points into memory that someone else keeps alive: a receive buffer or a Python list. A
kernel first says what it needs (`need_items`, `need_integers`, `need_reals`), which converts in
place or raises, so that a bad argument is found before anything has changed.
"""

import cython
from cython.cimports.cpython.buffer import PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from cython.cimports.cpython.bytes import PyBytes_AS_STRING, PyBytes_GET_SIZE
from cython.cimports.cpython.list import PyList_GET_ITEM, PyList_New, PyList_SET_ITEM
from cython.cimports.cpython.long import PyLong_AsLongLongAndOverflow
from cython.cimports.cpython.object import PyObject
from cython.cimports.cpython.ref import Py_INCREF
from cython.cimports.cpython.unicode import PyUnicode_AsUTF8AndSize
from cython.cimports.libc.math import isfinite
from cython.cimports.sketchd.runtime.c import (
    load64,
    nothing,
    p_bytes,
    p_u8,
    u32,
    u64,
)
from cython.cimports.sketchd.runtime.digits import (
    LONGEST_INTEGER,
    read_digits,
    read_float,
    write_decimal,
)
from cython.cimports.sketchd.runtime.memory import reallocate
from cython.cimports.sketchd.runtime.sanitizer import SANITIZED, poison

from sketchd import limits
from sketchd._text import show
from sketchd.errors import ArgumentError, LimitError
from sketchd.runtime import columns, numbers

ITEM_BYTES = cython.declare(u32, limits.ITEM_BYTES)
KEPT_CAPACITY = cython.declare(cython.size_t, 1 << 16)
ANSWERS = cython.declare(tuple, (None, False, True))


@cython.cfunc
def _point_at(item: p_item, value: cython.pointer[PyObject]) -> cython.bint:
    """False when the value is not a plain built-in."""
    size: cython.Py_ssize_t = 0
    overflow: cython.int = 0
    kind = type(cython.cast(object, value))
    item.kind = BYTES
    if kind is str:
        try:
            text = PyUnicode_AsUTF8AndSize(cython.cast(object, value), cython.address(size))
        except UnicodeEncodeError:
            return False
        item.data = cython.cast(p_bytes, text)
    elif kind is bytes:
        item.data = cython.cast(p_bytes, PyBytes_AS_STRING(cython.cast(object, value)))
        size = PyBytes_GET_SIZE(cython.cast(object, value))
    elif kind is int or kind is bool:
        item.kind = INTEGER if kind is int else BOOLEAN
        item.integer = PyLong_AsLongLongAndOverflow(
            cython.cast(object, value), cython.address(overflow)
        )
    elif kind is float:
        item.kind = REAL
        item.real = cython.cast(object, value)
    else:
        item.kind = NIL
        return cython.cast(object, value) is None
    item.size = cython.cast(u32, min(size, 0x7FFFFFFF))
    return not overflow


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _as_text(item: p_item, end: p_u8) -> cython.void:
    """Turn an integer into its decimal text, which ends at `end`."""
    item.data = write_decimal(item.integer, item.kind == INTEGER and item.integer < 0, end)
    item.size = end - item.data
    item.kind = BYTES


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _read_digits(item: p_item) -> cython.bint:
    if item.kind != BYTES or not read_digits(item.data, item.size, cython.address(item.integer)):
        return False
    item.kind = INTEGER
    return True


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _read_float(item: p_item) -> cython.bint:
    return item.kind == BYTES and read_float(item.data, item.size, cython.address(item.real))


@cython.final
@cython.cclass
class Batch:
    def __dealloc__(self):
        reallocate(cython.address(self._store), 0)
        reallocate(cython.address(self._digits), 0)

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def reset(self, capacity: cython.size_t) -> nothing:
        """Empty the batch, with room for at least this many items."""
        gap: cython.size_t = cython.sizeof(Item) * SANITIZED  # between the items and the answers
        if capacity > self.capacity or SANITIZED:
            self.capacity = 0
            reallocate(cython.address(self._store), 0)
            reallocate(cython.address(self._store), capacity * (cython.sizeof(Item) + 8) + gap)
            self.capacity = capacity
        rewind(self)
        poison(self.items + self.capacity, gap)

    @cython.cfunc
    def trim(self) -> nothing:
        """Give back what one very large request took."""
        if self.capacity > KEPT_CAPACITY:
            self.capacity = 0
            reallocate(cython.address(self._digits), 0)
            self.reset(KEPT_CAPACITY)

    @cython.cfunc
    def load(self, values) -> nothing:
        """Take a list, or a NumPy array of one dimension."""
        i: cython.size_t
        if type(values) is not list:
            self._load_array(values)
            return 0
        count: cython.size_t = len(values)
        self.reset(count)
        self._owner = values
        for i in range(count):
            if not _point_at(self.items + i, PyList_GET_ITEM(values, i)):
                self.load([columns.plain(value) for value in values])
                return 0
        self.count = count

    @cython.cfunc
    def _load_array(self, values) -> nothing:
        view = cython.declare(cython.Py_buffer)
        i: cython.size_t
        letter, width = values.dtype.kind, values.dtype.itemsize
        if letter not in "bifu" or (letter == "u" and width == 8) or hasattr(values, "mask"):
            self.load(values.tolist())
            return 0
        kind: u32 = REAL if letter == "f" else BOOLEAN if letter == "b" else INTEGER
        values = values.astype("<f8" if kind == REAL else "<i8", order="C", copy=False)
        self.reset(len(values))
        PyObject_GetBuffer(values, cython.address(view), PyBUF_C_CONTIGUOUS)
        self.count = min(self.capacity, cython.cast(cython.size_t, view.len) // 8)
        for i in range(self.count):
            self.items[i].integer = load64(cython.cast(p_bytes, view.buf) + 8 * i)
            self.items[i].kind = kind
        PyBuffer_Release(cython.address(view))

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def need_items(self, first: cython.size_t, step: cython.size_t) -> nothing:
        """Make every `step`th argument from `first` bytes."""
        most: u64 = ITEM_BYTES
        items: p_item = self.items
        count: cython.size_t = self.count
        i: cython.size_t = first
        while i < count:
            # BYTES is 0 and follows the size, so one comparison checks both.
            while load64(cython.address(items[i].size)) <= most:
                i += step
                if i >= count:
                    return 0
            if items[i].kind == BYTES:
                raise LimitError(f"an item may have {ITEM_BYTES:,} bytes; send a hash of it")
            if items[i].kind == INTEGER or items[i].kind == UNSIGNED:
                # Sized once for the whole batch, so that earlier items' text never moves.
                if self._digits.size < count * LONGEST_INTEGER:
                    reallocate(cython.address(self._digits), count * LONGEST_INTEGER)
                # Packed from the end down, since a number's leading zeros are written too.
                _as_text(items + i, self._digits.data + self._digits.size - self._digits_used)
                self._digits_used += items[i].size
            else:
                raise ArgumentError(
                    f"an item must be text, bytes or an integer, not {show(self.value(i))}"
                )
            i += step

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def need_integers(self, first: cython.size_t, step: cython.size_t, name: str) -> nothing:
        """Likewise signed 64-bit integers. `name` is for the error message."""
        items: p_item = self.items
        count: cython.size_t = self.count
        i: cython.size_t = first
        while i < count:
            if items[i].kind != INTEGER and not _read_digits(items + i):
                items[i].integer = numbers.integer(name, self.value(i))
                items[i].kind = INTEGER
            i += step

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def need_reals(self, first: cython.size_t, step: cython.size_t, name: str) -> nothing:
        """Likewise finite floats."""
        items: p_item = self.items
        count: cython.size_t = self.count
        i: cython.size_t = first
        while i < count:
            if items[i].kind != REAL or not isfinite(items[i].real):
                if items[i].kind == INTEGER or _read_digits(items + i):
                    items[i].real = cython.cast(cython.double, items[i].integer)
                elif not _read_float(items + i):
                    items[i].real = numbers.real(name, self.value(i))
                items[i].kind = REAL
            i += step

    @cython.cfunc
    def value(self, index: cython.size_t):
        item: p_item = self.items + index
        if item.kind == BYTES:
            return cython.cast(cython.p_char, item.data)[: item.size]
        if item.kind == INTEGER:
            return item.integer
        if item.kind == UNSIGNED:
            return cython.cast(u64, item.integer)
        if item.kind == REAL:
            return item.real
        return None if item.kind == NIL else item.integer != 0

    @cython.cfunc
    def answer(self, shape: cython.int, count: cython.size_t):
        """The first `count` answers, with None for a refusal; or the total."""
        i: cython.size_t
        if shape == Shape.COUNTS or shape == Shape.COUNT:
            return [self.out[i] for i in range(count)]
        if shape == Shape.FLAGS or shape == Shape.FLAG:
            flags: list = PyList_New(count)
            for i in range(count):
                flag = ANSWERS[0 if self.out[i] == REFUSED else 1 + (self.out[i] != 0)]
                Py_INCREF(flag)
                PyList_SET_ITEM(flags, i, flag)
            return flags
        if shape == Shape.REALS:
            return [cython.cast(cython.p_double, self.out)[i] for i in range(count)]
        if shape == Shape.NAMES:
            return self.names or [None] * count
        if shape == Shape.TOTAL:
            return self.total
        return self.total != 0 if shape == Shape.CHANGED else None
