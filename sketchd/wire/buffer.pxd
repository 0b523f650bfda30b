cimport cython
from libc.string cimport memcpy

from sketchd.runtime.c cimport nothing, p_u8
from sketchd.runtime.sanitizer cimport SANITIZED

cdef enum:
    ANY_SIZE = -1  # as `most`


@cython.final
cdef class Buffer:
    cdef p_u8 data
    cdef size_t size
    cdef size_t capacity
    cdef size_t most  # if set, it refuses to grow past this, or past the memory that is free

    cdef nothing grow(self, size_t needed)
    cdef void empty(self, size_t keep) noexcept
    cdef bytes take(self)
    cdef object hand_over(self)


cdef inline p_u8 room(Buffer buffer, size_t size) except NULL:
    # Where `size` more bytes can be written. The caller then moves buffer.size.
    if SANITIZED:
        buffer.grow(buffer.size + size or 1)
    elif buffer.capacity - buffer.size <= size:
        buffer.grow(buffer.size + size + 1)
    return buffer.data + buffer.size


cdef inline int append(Buffer buffer, const void *data, size_t size) except -1:
    memcpy(room(buffer, size), data, size)
    buffer.size += size
    return 0
