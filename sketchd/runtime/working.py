"""The server's passing memory: what connections hold, and what the running command works in.

It may take whatever the keys leave of the limit, and an allowance beyond. So reads and deletes go
on in a full server, and the process still has a bound.

    keys ......................|  held  |  claimed  |........ room ........|
    0                                        limit                limit + allowance

What is large asks first, and must leave a quarter of the allowance. That quarter is for what is
small and never asks; when it too is used up, connections are closed (server/pressure.py).

Outside a client's turn nothing is refused: not in a replay, and not in a sketch used in process.
"""

import cython
from cython.cimports.sketchd.runtime.c import i64, nothing
from cython.cimports.sketchd.runtime.heap import trim_heap
from cython.cimports.sketchd.runtime.memory import charge

from sketchd import limits
from sketchd.errors import OutOfMemoryError
from sketchd.runtime import memory

ALLOWANCE = cython.declare(i64, limits.WORKING_BYTES)
KEPT_FREE = cython.declare(i64, ALLOWANCE // 4)

_serving = cython.declare(cython.bint, False)
_held = cython.declare(i64, 0)  # all of it is in the memory account
_claimed = cython.declare(i64, 0)
_charged = cython.declare(i64, 0)  # of that, the part past the allowance: the keys cannot have it
_peak = cython.declare(i64, 0)  # of all memory, since the heap was last trimmed


@cython.ccall
@cython.exceptval(check=False)
def hold(size: i64) -> cython.void:
    """Count memory that outlasts a command; a negative size gives it back."""
    global _held
    _held += size
    charge(size)


@cython.ccall
def room() -> i64:
    """Negative past the bound. Keys that were loaded past the limit leave the allowance whole."""
    free: i64 = memory.limit() - memory.used() + _held + _charged
    return max(0, free) + ALLOWANCE - _held - _claimed


def serving():
    """Is a client's request running, which may be refused?"""
    return _serving


@cython.ccall
def require(size: i64) -> nothing:
    """Refuse now, unless `size` more bytes fit."""
    global _peak
    if not _serving or _held + _claimed + size <= ALLOWANCE - KEPT_FREE:
        return 0
    if size > room() - KEPT_FREE:
        raise OutOfMemoryError(
            f"this needs {size:,} more bytes to work in, and {max(0, room() - KEPT_FREE):,} are"
            " free; send or ask for less at a time, delete keys or raise --max-memory"
        )
    _peak = max(_peak, memory.used() + _claimed - _charged + size)


@cython.ccall
def claim(size: i64) -> nothing:
    """As `require`, and count it until the command ends. For a command that is not `brief`."""
    global _claimed, _charged
    if _serving:
        require(size)
        _claimed += size
        past: i64 = max(0, min(size, _held + _claimed - ALLOWANCE + KEPT_FREE))
        _charged += past
        charge(past)


@cython.cfunc
@cython.exceptval(check=False)
def begin_turn() -> cython.void:
    global _serving
    _serving = True


@cython.cfunc
@cython.exceptval(check=False)
def settle() -> cython.void:
    """A command has ended."""
    global _claimed, _charged
    if _claimed:
        charge(-_charged)
        _claimed = _charged = 0


@cython.cfunc
@cython.exceptval(check=False)
def end_turn() -> cython.void:
    global _serving
    settle()
    _serving = False


def give_back():
    """After much has been freed, return it to the system: glibc would keep it resident."""
    global _peak
    used: i64 = memory.used()
    if _peak - used > max(KEPT_FREE, used // 16):
        trim_heap()
        _peak = used
    _peak = max(_peak, used)
