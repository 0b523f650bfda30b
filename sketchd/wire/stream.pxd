cimport cython

from sketchd.runtime.batch cimport Batch
from sketchd.runtime.c cimport nothing, p_bytes
from sketchd.wire.buffer cimport Buffer

# RESP's two are numbered as HELLO numbers them.
cpdef enum Dialect:
    NATIVE = 0
    TEXT = 1
    RESP2 = 2
    RESP3 = 3


@cython.final
cdef class Stream:
    cdef public int dialect
    cdef public size_t max_request
    cdef bint stored
    cdef bint is_msgpack
    cdef bint is_line
    cdef p_bytes at
    cdef p_bytes end
    cdef bint _started
    cdef bint _borrowed
    cdef Buffer _kept
    cdef size_t _checked
    cdef size_t _left

    cdef nothing feed(self, p_bytes start, size_t size, size_t headroom)
    cdef nothing keep(self)
    cdef size_t scan(self, Batch batch)
    cdef size_t _scan_line(self)
    cdef size_t _scan_array(self, Batch batch)
    cdef size_t scan_repeats(self, Batch batch, size_t length, size_t first, size_t most) noexcept
    cdef list words(self, size_t length)


cdef Stream stored_stream(p_bytes start, size_t size)
