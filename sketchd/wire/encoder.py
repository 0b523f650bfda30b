"""Replies in msgpack and in Redis's protocol, written straight into a buffer."""

import cython
from cython.cimports.cpython.buffer import PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cython.cimports.cpython.bytes import PyBytes_AS_STRING, PyBytes_GET_SIZE
from cython.cimports.cpython.long import PyLong_AsLongLongAndOverflow
from cython.cimports.cpython.unicode import PyUnicode_AsUTF8AndSize
from cython.cimports.libc.math import fabs
from cython.cimports.libc.string import memcpy, memmove, memset
from cython.cimports.sketchd.runtime.batch import REFUSED, Batch, Shape
from cython.cimports.sketchd.runtime.c import i64, load64, nothing, p_i64, p_u8, u8, u64
from cython.cimports.sketchd.runtime.digits import LONGEST_FLOAT, write_decimal
from cython.cimports.sketchd.wire.buffer import Buffer, append, room
from cython.cimports.sketchd.wire.stream import Dialect
from cython.cimports.sketchd.wire.write import (
    LONGEST,
    msgpack_array,
    msgpack_integer,
    resp_flag,
    resp_number,
    tagged,
)

from sketchd.errors import LimitError, SketchError
from sketchd.wire import text
from sketchd.wire.replies import Joined, Page, Word, error_line

COLON = cython.declare(u8, ord(":"))
STAR = cython.declare(u8, ord("*"))
DOLLAR = cython.declare(u8, ord("$"))
PERCENT = cython.declare(u8, ord("%"))
MSGPACK_FALSE = cython.declare(u8, 0xC2)
MSGPACK_ERROR_TYPE = cython.declare(u8, 1)


def encode(reply, dialect: cython.int):
    out: Buffer = Buffer()
    write(out, reply, dialect)
    return out.take()


@cython.cfunc
def write(out: Buffer, reply, dialect: cython.int) -> nothing:
    """If it raises, a part of the reply may have been written."""
    if dialect == Dialect.NATIVE:
        _native(out, reply)
    elif dialect == Dialect.TEXT:
        _resp(out, text.simplified(reply), False)
    else:
        _resp(out, reply, dialect == Dialect.RESP3)


@cython.cfunc
def open_array(out: Buffer, count: cython.size_t, dialect: cython.int) -> nothing:
    at: p_u8 = room(out, LONGEST)
    at = msgpack_array(at, count) if dialect == Dialect.NATIVE else resp_number(at, STAR, count)
    out.size = at - out.data


@cython.cfunc
def _join(out: Buffer, reply) -> nothing:
    view = cython.declare(cython.Py_buffer)
    room(out, reply.size + LONGEST)  # it is refused now, or not at all
    for piece in reply.pieces:
        PyObject_GetBuffer(piece, cython.address(view), PyBUF_SIMPLE)
        try:
            append(out, view.buf, view.len)
        finally:
            PyBuffer_Release(cython.address(view))


# msgpack


@cython.cfunc
def _sized(out: Buffer, tag: u8, size: cython.size_t) -> nothing:
    """`tag` is that of the form with a size of one byte; those of two and four follow it."""
    at: p_u8 = room(out, LONGEST)
    if size >> 32:
        raise LimitError("the reply is too large to send")
    wider: cython.int = (size > 0xFF) + (size > 0xFFFF)
    out.size = tagged(at, tag + wider, size, 1 << wider) - out.data


@cython.cfunc
def _put(out: Buffer, tag: u8, number: u64, width: cython.int) -> nothing:
    at: p_u8 = tagged(room(out, LONGEST), tag, number, width)
    out.size = at - out.data


@cython.cfunc
def _native(out: Buffer, reply) -> nothing:
    size: cython.Py_ssize_t = 0
    overflow: cython.int = 0
    if isinstance(reply, bool):
        _put(out, MSGPACK_FALSE + (reply is True), 0, 0)
    elif isinstance(reply, int):
        number: i64 = PyLong_AsLongLongAndOverflow(reply, cython.address(overflow))
        if overflow:
            _put(out, 0xCF, reply, 8)
        else:
            at: p_u8 = msgpack_integer(room(out, LONGEST), number)
            out.size = at - out.data
    elif isinstance(reply, bytes):
        _sized(out, 0xC4, PyBytes_GET_SIZE(reply))
        append(out, PyBytes_AS_STRING(reply), PyBytes_GET_SIZE(reply))
    elif isinstance(reply, str):
        data = PyUnicode_AsUTF8AndSize(reply, cython.address(size))
        if size < 32:
            _put(out, 0xA0 + size, 0, 0)
        else:
            _sized(out, 0xD9, size)
        append(out, data, size)
    elif reply is None:
        _put(out, 0xC0, 0, 0)
    elif isinstance(reply, (list, tuple)):
        open_array(out, len(reply), Dialect.NATIVE)
        for part in reply:
            _native(out, part)
    elif isinstance(reply, float):
        real: cython.double = reply
        _put(out, 0xCB, load64(cython.address(real)), 8)
    elif isinstance(reply, dict):
        size = len(reply)
        _put(out, 0x80 + size if size < 16 else 0xDF, size, 0 if size < 16 else 4)
        for name, part in reply.items():
            _native(out, name)
            _native(out, part)
    elif type(reply) is Joined:
        _sized(out, 0xC4, reply.size)
        _join(out, reply)
    else:
        line: bytes = _error(reply)
        _sized(out, 0xC7, len(line))
        _put(out, MSGPACK_ERROR_TYPE, 0, 0)
        append(out, PyBytes_AS_STRING(line), len(line))


@cython.cfunc
def _error(reply) -> bytes:
    if not isinstance(reply, SketchError):
        raise TypeError(f"{type(reply).__name__} is not a reply")
    return error_line(reply).encode()


# RESP


@cython.cfunc
def _line(out: Buffer, mark: u8, data: cython.p_const_void, size: cython.size_t) -> nothing:
    """With a dollar for the mark, a bulk string."""
    at: p_u8 = room(out, LONGEST + size + 2)
    at = resp_number(at, mark, size) if mark == DOLLAR else tagged(at, mark, 0, 0)
    memcpy(at, data, size)
    at[size], at[size + 1] = 13, 10
    out.size = at + size + 2 - out.data


@cython.cfunc
def _float(out: Buffer, mark: u8, value: cython.double) -> nothing:
    """As repr() writes it, but a whole number has no point."""
    scratch = cython.declare(u8[LONGEST_FLOAT])
    digits: u64 = 0
    places: cython.int = 0
    if not shortest(fabs(value), cython.address(digits), cython.address(places)):
        written: bytes = repr(value).removesuffix(".0").encode()
        _line(out, mark, PyBytes_AS_STRING(written), len(written))
        return 0
    memset(scratch, 48, cython.sizeof(scratch))
    end: p_u8 = scratch + cython.sizeof(scratch)
    start: p_u8 = min(write_decimal(digits, False, end), end - places - 1)
    if places:
        memmove(start - 1, start, end - places - start)
        start -= 1
        end[-places - 1] = 46
    if value < 0:
        start -= 1
        start[0] = 45
    _line(out, mark, start, end - start)


@cython.cfunc
def _resp(out: Buffer, reply, resp3: cython.bint) -> nothing:
    size: cython.Py_ssize_t = 0
    overflow: cython.int = 0
    at: p_u8
    if isinstance(reply, bool):
        at = resp_flag(room(out, LONGEST), reply is True, resp3)
        out.size = at - out.data
    elif isinstance(reply, int):
        number: i64 = PyLong_AsLongLongAndOverflow(reply, cython.address(overflow))
        if overflow:
            digits: bytes = b"%d" % reply
            _line(out, COLON, PyBytes_AS_STRING(digits), len(digits))
        else:
            at = resp_number(room(out, LONGEST), COLON, number)
            out.size = at - out.data
    elif isinstance(reply, bytes):
        _line(out, DOLLAR, PyBytes_AS_STRING(reply), PyBytes_GET_SIZE(reply))
    elif isinstance(reply, str):
        data = PyUnicode_AsUTF8AndSize(reply, cython.address(size))
        bulk: cython.bint = type(reply) is not str and isinstance(reply, (Page, Word))
        _line(out, DOLLAR if bulk else ord("+"), data, size)
    elif reply is None:
        if resp3:
            append(out, cython.cast(cython.p_char, b"_\r\n"), 3)
        else:
            append(out, cython.cast(cython.p_char, b"$-1\r\n"), 5)
    elif isinstance(reply, (list, tuple)):
        open_array(out, len(reply), Dialect.RESP2)
        for part in reply:
            if type(part) is bytes:  # the usual part, without a call
                _line(out, DOLLAR, PyBytes_AS_STRING(part), PyBytes_GET_SIZE(part))
            else:
                _resp(out, part, resp3)
    elif isinstance(reply, float):
        _float(out, ord(",") if resp3 else DOLLAR, reply)
    elif isinstance(reply, dict):
        size = len(reply)
        at = resp_number(room(out, LONGEST), PERCENT if resp3 else STAR, size * (2 - resp3))
        out.size = at - out.data
        for name, part in reply.items():
            _resp(out, name, resp3)
            _resp(out, part, resp3)
    elif type(reply) is Joined:
        at = resp_number(room(out, LONGEST), DOLLAR, reply.size)
        out.size = at - out.data
        _join(out, reply)
        append(out, cython.cast(cython.p_char, b"\r\n"), 2)
    else:
        line: bytes = _error(reply)
        _line(out, ord("-"), PyBytes_AS_STRING(line), len(line))


# A kernel's answers, with no Python object for each


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _native_flags(at: p_u8, answers: p_i64, count: cython.size_t) -> cython.bint:
    """The usual case, without a branch. False if an answer was something other than 0 or 1."""
    seen: i64 = 0
    i: cython.size_t
    for i in range(count):
        answer: i64 = answers[i]
        seen |= answer
        at[i] = 0xC2 + answer
    return seen >> 1 == 0


@cython.cfunc
def write_answers(
    out: Buffer, batch: Batch, shape: cython.int, each: cython.size_t, dialect: cython.int, refusal
) -> nothing:
    """The replies, of `each` flags or counts, to the batch's requests. Not for the text dialect."""
    native: cython.bint = dialect == Dialect.NATIVE
    resp3: cython.bint = dialect == Dialect.RESP3
    counts: cython.bint = shape == Shape.COUNTS or shape == Shape.COUNT
    answers: p_i64 = batch.out
    most: cython.size_t = batch.requests * (LONGEST + each * (LONGEST if counts else 4))
    at: p_u8 = room(out, most)
    i: cython.size_t
    for _ in range(batch.requests):
        if shape == Shape.FLAGS or shape == Shape.COUNTS:
            at = msgpack_array(at, each) if native else resp_number(at, STAR, each)
        if native and not counts and _native_flags(at, answers, each):
            at += each
            answers += each
            continue
        for i in range(each):
            answer: i64 = answers[i]
            if counts:
                at = msgpack_integer(at, answer) if native else resp_number(at, COLON, answer)
            elif answer == REFUSED:
                out.size = at - out.data
                write(out, refusal, dialect)
                at = room(out, most)
            elif native:
                at[0] = MSGPACK_FALSE + (answer != 0)
                at += 1
            else:
                at = resp_flag(at, answer != 0, resp3)
        answers += each
    out.size = at - out.data


@cython.cfunc
def write_nils(
    out: Buffer, arrays: cython.size_t, each: cython.size_t, dialect: cython.int
) -> nothing:
    native: cython.bint = dialect == Dialect.NATIVE
    nil: cython.p_const_char = b"$-1\r\n"
    size: cython.size_t = 5
    if native:
        nil, size = b"\xc0\0\0\0\0", 1  # padded, since a copy of a fixed size is quicker
    elif dialect == Dialect.RESP3:
        nil, size = b"_\r\n\0\0", 3
    at: p_u8 = room(out, arrays * (LONGEST + 5 * each))
    _nil: cython.size_t
    for _ in range(arrays):
        at = msgpack_array(at, each) if native else resp_number(at, STAR, each)
        for _nil in range(each):
            memcpy(at, nil, 5)
            at += size
    out.size = at - out.data


@cython.cfunc
def write_total(out: Buffer, total: i64, shape: cython.int, dialect: cython.int) -> nothing:
    """Likewise the reply of a kernel that gives one for the whole request."""
    native: cython.bint = dialect == Dialect.NATIVE
    at: p_u8 = room(out, LONGEST)
    if shape == Shape.TOTAL:
        at = msgpack_integer(at, total) if native else resp_number(at, COLON, total)
    elif shape == Shape.DONE:
        memcpy(at, b"+OK\r\n", 5)
        at[0] = 0xA2 if native else at[0]
        at += 3 if native else 5
    elif native:
        at = tagged(at, MSGPACK_FALSE + (total != 0), 0, 0)
    else:
        at = resp_flag(at, total != 0, dialect == Dialect.RESP3)
    out.size = at - out.data
