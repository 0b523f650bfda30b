"""Zeroed tables, and the process's one account of the memory in sketches and buffers."""

import contextlib
import operator
import os

import cython
from cython.cimports.cpython.long import PyLong_AsLongLongAndOverflow
from cython.cimports.cpython.mem import PyMem_Calloc, PyMem_Free
from cython.cimports.libc.stdlib import calloc, free
from cython.cimports.libc.string import memcpy, memset
from cython.cimports.posix import mman
from cython.cimports.posix.stdlib import posix_memalign
from cython.cimports.sketchd.runtime.c import advise_huge_pages, i64, nothing, p_u8
from cython.cimports.sketchd.runtime.sanitizer import SANITIZED

from sketchd.errors import OutOfMemoryError
from sketchd.runtime.lock import LOCK

# A table's size says where it came from: Python's compact pools, malloc, or its own mapping.
SMALL = cython.declare(cython.size_t, 512)
ALIGNED = cython.declare(cython.size_t, 4096)  # to a cache line, which takes malloc a while
HUGE_PAGE = cython.declare(cython.size_t, 2 << 20)

_used = cython.declare(i64, 0)
_limit = cython.declare(i64, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
_caching = cython.declare(cython.bint, True)
UNLIMITED = 1 << 62
_reclaimers = []


class AllocationError(OutOfMemoryError):
    """The system refused what the budget had allowed. A kernel may have stopped half way."""


@cython.ccall
@cython.exceptval(check=False)
def used() -> i64:
    return _used


def limit() -> int:
    return _limit


def has_room_for_caches() -> bool:
    """May a read keep what it has worked out? The last quarter of the budget is for writes."""
    return _caching and _used < _limit - _limit // 4


def set_caching(allowed: bool) -> bool:
    """Off for a read of many sketches, whose caches would fill memory. Returns what held before."""
    global _caching
    before, _caching = _caching, allowed
    return before


def set_limit(size: int) -> int:
    """Returns the limit that held before."""
    global _limit
    before, _limit = _limit, size
    return before


@contextlib.contextmanager
def unlimited():
    """For what must work when memory is short: reading, emptying, and loading what was saved."""
    with LOCK:
        before = set_limit(UNLIMITED)
        try:
            yield
        finally:
            set_limit(before)


def reclaim_by(reclaim):
    """When memory is short, `reclaim()` is called until it says that it has no more to free."""
    _reclaimers.append(reclaim)


@cython.ccall
def require(size) -> nothing:
    """Refuse now, while nothing has changed, unless `size` more bytes fit."""
    overflow: cython.int = 0
    wanted: i64 = PyLong_AsLongLongAndOverflow(size, cython.address(overflow))
    while (overflow or wanted > 0) and (overflow or wanted > _limit - _used):
        if any(map(operator.call, _reclaimers)):
            continue
        raise OutOfMemoryError(
            f"this needs {size:,} more bytes, and {max(0, _limit - _used):,} of the {_limit:,}"
            " allowed are free; ask for a smaller sketch, delete keys or raise --max-memory"
        )


@cython.cfunc
def require_bytes(size: i64) -> nothing:
    """The same, with no Python object for the size."""
    if size > _limit - _used:
        require(size)


@cython.ccall
@cython.exceptval(check=False)
def charge(size: i64) -> cython.void:
    global _used
    _used += size


@cython.cfunc
def _whole_pages(size: cython.size_t) -> cython.size_t:
    return (size + 0xFFFF) & ~cython.cast(cython.size_t, 0xFFFF)


@cython.cfunc
def _map(size: cython.size_t) -> p_u8:
    """A mapping that starts on a huge page's edge, so that look-ups rarely miss the TLB."""
    access: cython.int = mman.PROT_READ | mman.PROT_WRITE
    private: cython.int = mman.MAP_PRIVATE | mman.MAP_ANONYMOUS
    mapped: cython.p_void = mman.mmap(cython.NULL, size + HUGE_PAGE, access, private, -1, 0)
    if mapped == mman.MAP_FAILED:
        return cython.NULL
    before: cython.size_t = -cython.cast(cython.size_t, mapped) & (HUGE_PAGE - 1)
    data: p_u8 = cython.cast(p_u8, mapped) + before
    if before:
        mman.munmap(mapped, before)
    mman.munmap(data + size, HUGE_PAGE - before)
    advise_huge_pages(data, size, HUGE_PAGE)
    return data


@cython.cfunc
def _allocate(size: cython.size_t) -> p_u8:
    data: cython.p_void = cython.NULL
    if size < SMALL:
        data = PyMem_Calloc(size, 1)
    elif size < ALIGNED:
        data = calloc(size, 1)
    elif size >= HUGE_PAGE and not SANITIZED:
        data = _map(_whole_pages(size))
    elif posix_memalign(cython.address(data), 64, size) == 0:
        memset(data, 0, size)
    if data == cython.NULL:
        raise AllocationError(f"the system refused {size:,} bytes")
    return cython.cast(p_u8, data)


@cython.cfunc
def reallocate(table: cython.pointer[Table], size: cython.size_t) -> nothing:
    """Keep what fits and zero the rest. The caller does the accounting."""
    if size == table.size:
        return 0
    data: p_u8 = cython.NULL
    if size:
        data = _allocate(size)
        if table.size:
            memcpy(data, table.data, min(size, table.size))
    if table.size < SMALL:
        PyMem_Free(table.data)
    elif table.size < HUGE_PAGE or SANITIZED:
        free(table.data)
    else:
        mman.munmap(table.data, _whole_pages(table.size))
    table.data = data
    table.size = size
